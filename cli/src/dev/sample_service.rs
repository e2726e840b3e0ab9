//! The service behind the gateway. It answers every request with what it received.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use anyhow::Context;
use axum::body::Bytes;
use axum::extract::DefaultBodyLimit;
use axum::http::{HeaderMap, Method, Uri};
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;

const MAX_BODY_BYTES: usize = 32 << 20;

pub(super) async fn start(port: u16) -> anyhow::Result<()> {
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.with_context(|| format!("cannot use port {port}"))?;
    let service = Router::new().fallback(echo).layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
    tokio::spawn(axum::serve(listener, service).into_future());
    Ok(())
}

/// A header that came more than once has its values joined by commas.
async fn echo(method: Method, uri: Uri, headers: HeaderMap, body: Bytes) -> Json<Value> {
    let values =
        |name| headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>();
    let headers: BTreeMap<_, _> = headers.keys().map(|name| (name.as_str(), values(name).join(","))).collect();
    Json(json!({ "method": method.as_str(), "path": uri.to_string(), "headers": headers, "body_bytes": body.len() }))
}
