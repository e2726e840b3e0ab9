//! `/v1/users/me/consents`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Principal;
use gatepass_flows::oauth::consent::{self, ConsentError};
use gatepass_store::oauth::consents::Consent;
use gatepass_store::{Page, Paging};
use gatepass_tokens::ClientId;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, PagingParams, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(withdraw))
}

/// List the apps that I have allowed
#[utoipa::path(get, path = "/v1/users/me/consents", tag = "My account", params(PagingParams), responses((status = 200, description = "OK", body = Page<Consent>)))]
async fn list(principal: Principal, paging: Paging) -> Result<Json<Page<Consent>>> {
    Ok(Json(consent::list(&principal, &paging).await?))
}

/// Withdraw my consent from an app
///
/// Ends its sessions, and it must ask again.
#[utoipa::path(delete, path = "/v1/users/me/consents/{id}", tag = "My account", params(("id" = String, Path, description = "The `client_id`")), responses((status = 204, description = "Withdrawn")))]
async fn withdraw(principal: Principal, Id(id): Id<ClientId>) -> Result<StatusCode> {
    consent::withdraw(&principal, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<ConsentError> for Error {
    fn from(error: ConsentError) -> Self {
        match error {
            ConsentError::NotFound => Self::not_found(error),
            ConsentError::Access(error) => error.into(),
            ConsentError::Fault(error) => error.into(),
        }
    }
}
