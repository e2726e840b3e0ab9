//! `/v1/verifications`, for the tenant's verifier.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use gatepass_flows::access::Principal;
use gatepass_flows::oauth::verification::{VerificationError, Verifier};
use gatepass_store::oauth::verifications::{Verification, VerificationId, VerificationStatus};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::TenantChoice;
use crate::error::{Error, Result};
use crate::http::{Id, Input, Routes, Shared};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show)).routes(routes!(report))
}

#[derive(Deserialize, ToSchema)]
struct VerificationResult {
    /// `verified` or `rejected`.
    status: VerificationStatus,
}

/// Read a verification session
///
/// For a client with the scope `gatepass:verifier`, or an administrator.
#[utoipa::path(get, path = "/v1/verifications/{id}", tag = "Verification", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Verification)))]
async fn show(verifier: Verifier, Id(id): Id<VerificationId>) -> Result<Json<Verification>> {
    Ok(Json(verifier.find(&id).await?))
}

/// Report the result of a verification session
///
/// For a client with the scope `gatepass:verifier`, or an administrator. The code's 60 seconds start now. The same result may be
/// sent again, and another is 409.
#[utoipa::path(post, path = "/v1/verifications/{id}/result", tag = "Verification", params(("id" = String, Path)), request_body = VerificationResult, responses((status = 200, description = "OK", body = Verification)))]
async fn report(
    verifier: Verifier,
    Id(id): Id<VerificationId>,
    Input(result): Input<VerificationResult>,
) -> Result<Json<Verification>> {
    Ok(Json(verifier.report(&id, result.status).await?))
}

impl FromRequestParts<Shared> for Verifier {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, shared).await?;
        Ok(Self::of(principal, TenantChoice::of(parts)?.0).await?)
    }
}

impl From<VerificationError> for Error {
    fn from(error: VerificationError) -> Self {
        match error {
            VerificationError::NotFound => Self::not_found(error),
            VerificationError::Settled(_) => Self::conflict(error),
            VerificationError::Access(error) => error.into(),
            VerificationError::Invalid(error) => error.into(),
            VerificationError::Fault(error) => error.into(),
        }
    }
}
