//! Envoy with one worker, one check and a direct response.
//!
//! Gatepass's filters are set as in `envoy/sidecar.yaml` and `envoy/module.yaml`. What those files have beside the
//! check (CORS, the access log, early header removal, health checks) is left out of every arm alike.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use gatepass_bench::credentials::{DAY, ISSUER, Mint};
use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::process::{self, Process, free_address};
use crate::harness::Harness;
use crate::load::SEEN;

#[derive(Clone, Copy)]
pub(super) enum Filter<'a> {
    None,
    JwtAuthn { mint: &'a Mint, cached_tokens: Option<usize> },
    ExtAuthz { socket: &'a Path },
    Module { settings: &'a Path },
}

pub(super) async fn start(
    harness: &Harness,
    folder: &Path,
    filter: Filter<'_>,
    tls: Option<&Mint>,
) -> Result<(Process, SocketAddr)> {
    let (address, file) = (free_address()?, folder.join("envoy.json"));
    let mut chain = json!({ "filters": [connection_manager(filter, tls.is_some())] });
    if let Some(mint) = tls {
        chain["transport_socket"] = tls_socket(mint, address)?;
    }
    let listener = json!({
        "address": { "socket_address": { "address": address.ip(), "port_value": address.port() } },
        "enable_reuse_port": false,
        "filter_chains": [chain],
    });
    let clusters = if let Filter::ExtAuthz { socket } = filter { vec![cluster(socket)] } else { Vec::new() };
    fs::write(&file, json!({ "static_resources": { "listeners": [listener], "clusters": clusters } }).to_string())?;

    let mut command = process::command(&harness.envoy)?;
    command.args(["--disable-hot-restart", "--concurrency", "1", "--log-level", "error", "--config-path"]).arg(&file);
    let mut envoy = Process::start("Envoy", command.env("ENVOY_DYNAMIC_MODULES_SEARCH_PATH", &harness.build))?;
    envoy.wait_until(async || TcpStream::connect(address).await.is_ok()).await?;
    Ok((envoy, address))
}

fn connection_manager(filter: Filter<'_>, tls: bool) -> Value {
    let router = extension("envoy.filters.http.router", "filters.http.router.v3.Router", json!({}));
    // A status of 200 alone would not show that the check ran, nor for whom.
    let seen = format!("%REQ(x-tenant-id)%%REQ({})%", if tls { "x-device-id" } else { "x-user-id" });
    let route = json!({
        "match": { "prefix": "/" },
        "direct_response": { "status": 200, "body": { "inline_string": "ok" } },
        "response_headers_to_add": [{ "header": { "key": SEEN, "value": seen } }],
    });
    let mut manager = json!({
        "stat_prefix": "bench",
        "use_remote_address": true,
        "http_filters": check(filter).into_iter().chain([router]).collect::<Vec<_>>(),
        "route_config": { "virtual_hosts": [{ "name": "all", "domains": ["*"], "routes": [route] }] },
    });
    if let Filter::Module { .. } = filter {
        manager["forward_client_cert_details"] = json!("SANITIZE_SET");
        manager["set_current_client_cert_details"] = json!({ "cert": true });
    }
    let kind = "filters.network.http_connection_manager.v3.HttpConnectionManager";
    extension("envoy.filters.network.http_connection_manager", kind, manager)
}

fn check(filter: Filter<'_>) -> Option<Value> {
    Some(match filter {
        Filter::None => return None,
        Filter::JwtAuthn { mint, cached_tokens } => {
            let mut provider = json!({
                "issuer": ISSUER,
                "local_jwks": { "inline_string": json!({ "keys": [mint.key.jwk()] }).to_string() },
                "claim_to_headers": [
                    { "header_name": "x-user-id", "claim_name": "sub" },
                    { "header_name": "x-tenant-id", "claim_name": "tenant_id" },
                ],
            });
            if let Some(size) = cached_tokens {
                provider["jwt_cache_config"] = json!({ "jwt_cache_size": size });
            }
            let rule = json!({ "match": { "prefix": "/" }, "requires": { "provider_name": "bench" } });
            let settings = json!({ "providers": { "bench": provider }, "rules": [rule] });
            extension("envoy.filters.http.jwt_authn", "filters.http.jwt_authn.v3.JwtAuthentication", settings)
        }
        Filter::ExtAuthz { .. } => {
            let service = json!({ "cluster_name": "authz", "authority": "localhost" });
            let settings = json!({
                "transport_api_version": "V3",
                "grpc_service": { "envoy_grpc": service, "timeout": "2s" },
                "failure_mode_allow": false,
                "status_on_error": { "code": "ServiceUnavailable" },
                "include_peer_certificate": true,
                "encode_raw_headers": true,
            });
            extension("envoy.filters.http.ext_authz", "filters.http.ext_authz.v3.ExtAuthz", settings)
        }
        Filter::Module { settings } => {
            let settings = json!({
                "dynamic_module_config": { "name": "gatepass_envoy" },
                "filter_name": "gatepass",
                "filter_config": { "@type": "type.googleapis.com/google.protobuf.StringValue", "value": settings },
            });
            let kind = "filters.http.dynamic_modules.v3.DynamicModuleFilter";
            extension("envoy.filters.http.dynamic_modules", kind, settings)
        }
    })
}

fn cluster(socket: &Path) -> Value {
    const OPTIONS: &str = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
    let endpoint = json!({ "endpoint": { "address": { "pipe": { "path": socket } } } });
    json!({
        "name": "authz",
        "type": "STATIC",
        "connect_timeout": "1s",
        "typed_extension_protocol_options": {
            OPTIONS: {
                "@type": format!("type.googleapis.com/{OPTIONS}"),
                "explicit_http_config": { "http2_protocol_options": {} },
            },
        },
        "circuit_breakers": { "thresholds": [{ "max_requests": 16384, "max_pending_requests": 16384 }] },
        "load_assignment": { "cluster_name": "authz", "endpoints": [{ "lb_endpoints": [endpoint] }] },
    })
}

/// Envoy lets any client certificate in, so a refusal is Gatepass's own.
fn tls_socket(mint: &Mint, address: SocketAddr) -> Result<Value> {
    let server = mint.intermediate.issue_server(&[address.ip().to_string()], mint.now, DAY)?;
    let authorities = mint.root.certificate().pem() + &mint.intermediate.certificate().pem();
    let context = json!({
        "tls_certificates": [{
            "certificate_chain": { "inline_string": server.chain },
            "private_key": { "inline_string": server.key },
        }],
        "validation_context": {
            "trusted_ca": { "inline_string": authorities },
            "trust_chain_verification": "ACCEPT_UNTRUSTED",
        },
    });
    let kind = "transport_sockets.tls.v3.DownstreamTlsContext";
    Ok(extension("envoy.transport_sockets.tls", kind, json!({ "common_tls_context": context })))
}

fn extension(name: &str, kind: &str, mut settings: Value) -> Value {
    settings["@type"] = format!("type.googleapis.com/envoy.extensions.{kind}").into();
    json!({ "name": name, "typed_config": settings })
}
