//! Liveness, readiness and metrics.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use gatepass_flows::{ca, feed, keys};
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Routes, Shared};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(health)).routes(routes!(readiness))
}

/// Liveness
#[utoipa::path(get, path = "/healthz", tag = "Operations", security(()), responses((status = 200, description = "The process runs", body = String)))]
async fn health() -> &'static str {
    "ok\n"
}

/// Readiness
///
/// 503 while the database does not answer, and from the signal to stop.
#[utoipa::path(get, path = "/readyz", tag = "Operations", security(()), responses((status = 200, description = "Ready", body = String)))]
async fn readiness(State(shared): State<Shared>) -> Result<&'static str> {
    if shared.draining.is_cancelled() {
        return Err(Error::new(StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable", "the issuer is stopping"));
    }
    shared.app.ping().await?;
    Ok("ready\n")
}

pub(crate) async fn metrics(State(Shared { app, in_flight, .. }): State<Shared>) -> Result<impl IntoResponse> {
    let count = |number: usize| i64::try_from(number).ok();
    let key_age = keys::signing_since(&app).map(|since| app.clock.now().seconds() - since.seconds());
    let ca_expiry = ca::current(&app).last_expiry().map(|at| at.seconds());
    let tls_expiry = Some(app.metrics.tls_expiry.get()).filter(|at| *at > 0);
    let text = app.metrics.encode([
        ("requests_in_flight", "Requests that are being handled", count(in_flight.taken())),
        ("feed_gateways", "Gateways that this replica feeds", count(feed::gateway_count(&app))),
        ("database_up", "1 if the database answers", Some(app.ping().await.is_ok().into())),
        ("signing_key_age_seconds", "How long the signing key has been signing", key_age),
        ("ca_expiry_timestamp_seconds", "When the last device CA expires", ca_expiry),
        ("tls_expiry_timestamp_seconds", "When the certificate of [tls] expires", tls_expiry),
    ])?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}
