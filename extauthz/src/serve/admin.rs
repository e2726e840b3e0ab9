//! The admin port: liveness, readiness, metrics, and the keys of `x-identity-token`.

use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokio::net::TcpListener;

use crate::gateway::{Gateway, render_metrics};

/// Serves `listen.admin`, if it is set, on the current Tokio runtime.
pub async fn serve_admin(gateway: &Arc<Gateway>) -> anyhow::Result<()> {
    let Some(address) = gateway.process.listen.admin else { return Ok(()) };
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .route("/jwks.json", get(identity_keys));
    tokio::spawn(axum::serve(listener, routes.with_state(gateway.clone())).into_future());
    Ok(())
}

async fn readiness(State(gateway): State<Arc<Gateway>>) -> (StatusCode, String) {
    let trust = gateway.engine().trust.load();
    let missing = trust.issuers.iter().filter(|issuer| !issuer.is_loaded());
    let missing: String = missing.map(|issuer| format!("waiting for {}\n", issuer.rules.url)).collect();
    match (gateway.is_ready(), trust.ready) {
        (true, _) => (StatusCode::OK, format!("ready\n{missing}")),
        (false, true) => (StatusCode::SERVICE_UNAVAILABLE, "draining\n".to_owned()),
        (false, false) => (StatusCode::SERVICE_UNAVAILABLE, format!("not ready\n{missing}")),
    }
}

async fn identity_keys(State(gateway): State<Arc<Gateway>>) -> Response {
    let trust = gateway.engine().trust.load();
    let Some(keys) = &trust.rules.identity_token else {
        return (StatusCode::NOT_FOUND, "the settings have no identity_token\n").into_response();
    };
    ([(CACHE_CONTROL, "max-age=60")], axum::Json(serde_json::json!({"keys": keys.published}))).into_response()
}

async fn metrics(State(gateway): State<Arc<Gateway>>) -> Response {
    match render_metrics(gateway) {
        Ok(text) => {
            ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response()
        }
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
