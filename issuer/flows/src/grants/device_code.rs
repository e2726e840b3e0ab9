//! The poll of the device flow (RFC 8628 §3.4).

use gatepass_platform::settings::Endpoints;

use super::{Definition, Request, Result};
use crate::oauth::device;

pub(super) struct DeviceCode;

impl Definition for DeviceCode {
    type Parameters = device::Poll;

    const LABEL: &str = "Device code";
    const HINT: &str = "TVs and command lines";

    fn is_on(on: &Endpoints) -> bool {
        on.device_flow()
    }

    async fn issue(request: &Request<'_>) -> Result {
        let (client, _) = request.client().await?;
        Ok(device::poll(request.call, client, request.fields.read()?).await?)
    }
}
