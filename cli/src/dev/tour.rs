//! What `dev` shows once it is up: a user's request and a device's, sent through Envoy, and lines to paste.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use gatepass_issuer::Administrator;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use super::files::{checksum, random_text};
use super::samples::{SampleUser, Samples};
use super::{DEFAULT_FOLDER, Mode, Stack};
use crate::api;
use crate::device::{self, Store};

/// A request that fails is reported and stops nothing: its tenant may have been changed since the last start.
pub(super) async fn take(stack: &Stack, samples: &mut Samples) -> String {
    let Stack { ports, files, .. } = stack;
    let failed = |who: &str, error: anyhow::Error| format!("The sample {who}'s request failed: {error:#}\n");
    let requests = match stack.options.service_port {
        Some(port) => format!("The requests that pass go to your service, at 127.0.0.1:{port}.\n"),
        None => {
            let user = as_user(stack, samples).await.unwrap_or_else(|error| failed("user", error));
            format!("{user}\n{}", as_device(stack, samples).await.unwrap_or_else(|error| failed("device", error)))
        }
    };
    format!(
        "Gatepass is running, checking requests {}.\n\n  \
         Gateway      {} and {}\n  Issuer       {} (its API is described at /docs)\n  Credentials  {}\n  Logs         {}\n\n\
         {requests}\n{}\nCtrl-C stops everything. The next start keeps all data.",
        if stack.options.mode == Mode::Module { "inside Envoy" } else { "in a sidecar beside Envoy" },
        ports.gateway_url(),
        ports.gateway_tls_url(),
        ports.issuer_url(),
        files.path("dev.json").display(),
        files.path("logs").display(),
        as_administrator(stack, samples),
    )
}

fn as_administrator(stack: &Stack, samples: &Samples) -> String {
    let folder = &stack.options.data_dir;
    let dev = if folder == Path::new(DEFAULT_FOLDER) { String::new() } else { format!("={}", shell_word(folder)) };
    let sign_in = samples.administrator().map(|Administrator { email, password, .. }| {
        format!("  Email        {email}\n  Password     {}\n", password.as_deref().unwrap_or_default())
    });
    format!(
        "Manage tenants, clients, users and devices in a browser:\n\n  Console      {}/console\n{}\n\
         Or from another terminal in this folder:\n\n  \
         gatepass client create --dev{dev} --name 'My backend'\n  gatepass pairing create --dev{dev} --type pos --wait\n",
        stack.ports.issuer_url(),
        sign_in.unwrap_or_default(),
    )
}

async fn as_user(stack: &Stack, samples: &mut Samples) -> anyhow::Result<String> {
    let (issuer, url) = (stack.ports.issuer_url(), format!("{}/wallet/balance", stack.ports.gateway_url()));
    let post =
        |path: &str, user: &SampleUser| api::json::<Value>(stack.http.post(format!("{issuer}{path}")).json(user));
    let known = match samples.user() {
        Some(user) => post("/v1/auth/login", user).await.ok(),
        None => None,
    };
    let tokens = match known {
        Some(tokens) => tokens,
        None => {
            let password = random_text()?;
            let tag = if samples.user().is_some() { format!("-{}", checksum(&password)) } else { String::new() };
            let user = SampleUser { email: format!("sample{tag}@example.com"), password };
            let tokens = post("/v1/auth/register", &user).await?;
            samples.keep_user(user)?;
            tokens
        }
    };
    let [token, user_id] = ["access_token", "user_id"].map(|name| tokens[name].as_str().unwrap_or_default());
    let received = received(stack.http.get(&url).bearer_auth(token)).await?;
    let condition = condition(stack, token, user_id).await?;
    let SampleUser { email, password } = samples.user().context("there is no sample user")?;
    Ok(format!(
        "A user signed in and asked for /wallet/balance. The service received:\n\n{received}\n{condition}\n\
         Try it, then log out and see the same token refused:\n\n  \
         TOKEN=$(curl -s {issuer}/v1/auth/token -d grant_type=password -d email={email} -d password={password} | cut -d'\"' -f4)\n  \
         curl {url} -H \"Authorization: Bearer $TOKEN\"\n  \
         curl -X POST {issuer}/v1/auth/logout -H \"Authorization: Bearer $TOKEN\"\n  \
         curl {url} -H \"Authorization: Bearer $TOKEN\"\n"
    ))
}

/// What the sample route with a parameter and a condition answers for the user's own ID, and for another.
async fn condition(stack: &Stack, token: &str, user_id: &str) -> anyhow::Result<String> {
    let settings = shell_word(&stack.files.path("extauthz.toml"));
    let mut lines =
        format!("In {settings}, the route /api/users/{{user}}/{{*rest}} has when = 'path.user == caller.user_id':\n\n");
    for id in [user_id, "someone-else"] {
        let path = format!("/api/users/{id}/cards");
        let reply = stack.http.get(format!("{}{path}", stack.ports.gateway_url())).bearer_auth(token).send().await?;
        let (status, body) = (reply.status().as_u16(), reply.json::<Value>().await.unwrap_or_default());
        lines += &format!("  GET {path}: {status} {}\n", body["reason"].as_str().unwrap_or("allowed"));
    }
    Ok(lines)
}

async fn as_device(stack: &Stack, samples: &Samples) -> anyhow::Result<String> {
    let (folder, ca_file) = (stack.files.path("device"), stack.files.path("ca.pem"));
    let (store, url) = (Store::at(&folder), format!("{}/wallet/balance", stack.ports.gateway_tls_url()));
    let identity = match store.load() {
        Ok(identity) if device::standing(&identity).await.is_ok() => identity,
        _ => {
            let request = samples.admin(stack, Method::POST, "/v1/pairings?tenant_id=wallet");
            let pairing: Value =
                api::json(request.json(&json!({ "device_type": "pos", "name": "Sample terminal" }))).await?;
            device::pair_with_uri(&store, pairing["uri"].as_str().unwrap_or_default(), None).await?
        }
    };
    let roots = reqwest::Certificate::from_pem_bundle(&std::fs::read(&ca_file)?)?;
    let client = api::client().no_proxy().tls_certs_only(roots).identity(identity.tls_identity()?);
    let received = received(client.timeout(Duration::from_secs(20)).build()?.get(&url)).await?;
    let [ca, certificate, key] =
        [ca_file, folder.join("cert.pem"), folder.join("key.pem")].map(|path| shell_word(&path));
    Ok(format!(
        "A paired POS terminal asked for the same, with its certificate. The service received:\n\n{received}\n\
         Try it:\n\n  curl {url} --cacert {ca} --cert {certificate} --key {key}\n"
    ))
}

/// The path and the identity headers that the sample service saw.
async fn received(request: RequestBuilder) -> anyhow::Result<String> {
    let seen: Value = api::json(request).await?;
    let mut lines = format!("  GET {}\n", seen["path"].as_str().unwrap_or_default());
    for name in ["x-tenant-id", "x-user-id", "x-device-id", "x-device-type"] {
        lines.extend(seen["headers"][name].as_str().map(|value| format!("  {name}: {value}\n")));
    }
    Ok(lines)
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte));
    if plain { text.into_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
