//! Serves a [`Mint`]'s feed as an issuer would, so that gateways check revocation on tokens that took no sign-in.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::Result;
use axum::body::Body;
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use gatepass_bench::credentials::{ISSUER, Mint, heartbeat};
use gatepass_bench::rules;
use gatepass_tokens::feed;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

pub(crate) struct StandIn {
    /// The `[[issuers]]` table that points a gateway here.
    pub(crate) table: String,
    task: JoinHandle<std::io::Result<()>>,
}

impl StandIn {
    pub(crate) async fn start(mint: &Arc<Mint>, revocations: usize) -> Result<Self> {
        let (mint, token) = (mint.clone(), mint.key.sign("JWT", &json!({ "iss": ISSUER }))?);
        let follow = async move || {
            let heartbeats = stream::repeat(()).then(|()| async {
                tokio::time::sleep(feed::HEARTBEAT).await;
                heartbeat()
            });
            let messages = stream::iter(mint.feed(revocations)).chain(heartbeats);
            Body::from_stream(messages.map(|message| serde_json::to_string(&message).map(|line| line + "\n")))
        };
        let routes = Router::new()
            .route("/v1/auth/token", post(async move || Json(json!({ "access_token": token }))))
            .route(feed::PATH, get(follow));
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let table = rules::issuer_table(&format!("http://{}", listener.local_addr()?));
        Ok(Self { table, task: tokio::spawn(axum::serve(listener, routes).into_future()) })
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.task.abort();
    }
}
