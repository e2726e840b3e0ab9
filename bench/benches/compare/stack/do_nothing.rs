//! The floor for a sidecar: a stock tonic server, on Tokio's default runtime, that allows without looking.

use std::path::Path;

use anyhow::Result;
use envoy_types::pb::envoy::service::auth::v3::authorization_server::{Authorization, AuthorizationServer};
use envoy_types::pb::envoy::service::auth::v3::{CheckRequest, CheckResponse};
use tokio::net::{UnixListener, UnixStream};
use tonic::{Request, Response, Status};

use super::process::{self, Process};

/// The argument that makes the harness this server.
pub(crate) const ARGUMENT: &str = "--do-nothing";

/// In a process of its own, so that its CPU time is measured as the sidecar's is.
pub(super) async fn start(socket: &Path) -> Result<Process> {
    let mut command = process::command(std::env::current_exe()?)?;
    let mut server = Process::start("the do-nothing server", command.arg(ARGUMENT).arg(socket))?;
    server.wait_until(async || UnixStream::connect(socket).await.is_ok()).await?;
    Ok(server)
}

pub(crate) fn serve(socket: &str) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = UnixListener::bind(socket)?;
        let incoming = futures_util::stream::poll_fn(|context| {
            listener.poll_accept(context).map(|accepted| Some(accepted.map(|(stream, _)| stream)))
        });
        let server = tonic::transport::Server::builder().add_service(AuthorizationServer::new(AllowAll));
        Ok(server.serve_with_incoming(incoming).await?)
    })
}

struct AllowAll;

#[tonic::async_trait]
impl Authorization for AllowAll {
    async fn check(&self, _: Request<CheckRequest>) -> Result<Response<CheckResponse>, Status> {
        Ok(Response::new(CheckResponse::default()))
    }
}
