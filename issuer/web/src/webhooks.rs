//! `/v1/webhooks` and their delivery log.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::webhooks::{self, WebhookError, WebhookSettings};
use gatepass_platform::input::Patch;
use gatepass_store::webhooks::deliveries::{Delivery, DeliveryId, DeliveryStatus};
use gatepass_store::webhooks::{Topic, Webhook, WebhookId, WebhookStatus};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, Options, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(regenerate))
        .routes(routes!(deliveries))
        .routes(routes!(replay))
}

#[derive(Serialize, ToSchema)]
struct WebhookView {
    webhook_id: WebhookId,
    url: String,
    events: Vec<Topic>,
    status: WebhookStatus,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct WebhookWithSecret {
    #[serde(flatten)]
    webhook: WebhookView,
    /// Shown this once.
    secret: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SecretRegeneration {
    /// For how many seconds the old secret signs too, up to a week. None by default.
    overlap: Option<u32>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Part of an event, or a whole ID.
    search: Option<String>,
    #[param(inline)]
    status: Option<DeliveryStatus>,
}

/// Add a webhook
#[utoipa::path(post, path = "/v1/webhooks", tag = "Webhooks", request_body = WebhookSettings, responses((status = 201, description = "Created", body = WebhookWithSecret)))]
async fn create(
    admin: Admin,
    Input(settings): Input<WebhookSettings>,
) -> Result<(StatusCode, Json<WebhookWithSecret>)> {
    let (webhook, secret) = webhooks::create(&admin, settings).await?;
    Ok((StatusCode::CREATED, Json(WebhookWithSecret { webhook: webhook.into(), secret })))
}

/// List webhooks
#[utoipa::path(get, path = "/v1/webhooks", tag = "Webhooks", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<WebhookView>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<WebhookView>>> {
    Ok(Json(webhooks::list(&admin, &search, &paging).await?.map(Into::into)))
}

/// Read a webhook
#[utoipa::path(get, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = String, Path)), responses((status = 200, description = "OK", body = WebhookView)))]
async fn show(admin: Admin, Id(id): Id<WebhookId>) -> Result<Json<WebhookView>> {
    Ok(Json(webhooks::find(&admin, &id).await?.into()))
}

/// Change a webhook
#[utoipa::path(patch, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = String, Path)), request_body = WebhookSettings, responses((status = 200, description = "OK", body = WebhookView)))]
async fn update(admin: Admin, Id(id): Id<WebhookId>, Input(patch): Input<Patch>) -> Result<Json<WebhookView>> {
    Ok(Json(webhooks::update(&admin, &id, patch).await?.into()))
}

/// Delete a webhook, and its delivery log
#[utoipa::path(delete, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete(admin: Admin, Id(id): Id<WebhookId>) -> Result<StatusCode> {
    webhooks::delete(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Regenerate a webhook's secret
#[utoipa::path(post, path = "/v1/webhooks/{id}/regenerate", tag = "Webhooks", params(("id" = String, Path)), request_body = SecretRegeneration, responses((status = 200, description = "OK", body = WebhookWithSecret)))]
async fn regenerate(
    admin: Admin,
    Id(id): Id<WebhookId>,
    Input(request): Input<SecretRegeneration>,
) -> Result<Json<WebhookWithSecret>> {
    let (webhook, secret) = webhooks::regenerate(&admin, &id, request.overlap.unwrap_or(0)).await?;
    Ok(Json(WebhookWithSecret { webhook: webhook.into(), secret }))
}

/// List a webhook's deliveries
///
/// They are kept for 30 days.
#[utoipa::path(get, path = "/v1/webhooks/{id}/deliveries", tag = "Webhooks", params(("id" = String, Path), Filter, PagingParams), responses((status = 200, description = "OK", body = Page<Delivery>)))]
async fn deliveries(
    admin: Admin,
    Id(id): Id<WebhookId>,
    Options(filter): Options<Filter>,
    paging: Paging,
) -> Result<Json<Page<Delivery>>> {
    let search = Search::new(filter.search.as_deref())?;
    Ok(Json(webhooks::deliveries(&admin, &id, &search, filter.status, &paging).await?))
}

/// Send a delivery again
///
/// It keeps its `webhook-id`, and starts its retries over.
#[utoipa::path(post, path = "/v1/webhook-deliveries/{id}/replay", tag = "Webhooks", params(("id" = String, Path)), responses((status = 202, description = "Queued", body = Delivery)))]
async fn replay(admin: Admin, Id(id): Id<DeliveryId>) -> Result<(StatusCode, Json<Delivery>)> {
    Ok((StatusCode::ACCEPTED, Json(webhooks::replay(&admin, &id).await?)))
}

impl From<Webhook> for WebhookView {
    fn from(Webhook { webhook_id, url, events, status, created_at, .. }: Webhook) -> Self {
        Self { webhook_id, url, events, status, created_at }
    }
}

impl From<WebhookError> for Error {
    fn from(error: WebhookError) -> Self {
        match error {
            WebhookError::NotFound | WebhookError::DeliveryNotFound => Self::not_found(error),
            WebhookError::TooMany | WebhookError::Disabled => Self::conflict(error),
            WebhookError::Invalid(invalid) => invalid.into(),
            WebhookError::Fault(fault) => fault.into(),
        }
    }
}
