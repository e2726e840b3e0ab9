//! `/v1/overview`.

use axum::Json;
use gatepass_flows::access::Admin;
use gatepass_flows::overview::{self, OverviewError};
use gatepass_store::overview::Overview;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Params, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(overview))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Period {
    /// From 1 to 90; 14 by default.
    days: Option<u32>,
}

/// Read the tenant's overview
#[utoipa::path(get, path = "/v1/overview", tag = "Tenants", params(Period), responses((status = 200, description = "OK", body = Overview)))]
async fn overview(admin: Admin, Params(period): Params<Period>) -> Result<Json<Overview>> {
    Ok(Json(overview::read(&admin, period.days).await?))
}

impl From<OverviewError> for Error {
    fn from(error: OverviewError) -> Self {
        match error {
            OverviewError::Invalid(invalid) => invalid.into(),
            OverviewError::Fault(fault) => fault.into(),
        }
    }
}
