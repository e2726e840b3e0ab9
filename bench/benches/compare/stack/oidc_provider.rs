//! npm's `oidc-provider`, with its in-memory store, giving JWT access tokens to one client.

use std::net::SocketAddr;

use anyhow::Result;

use super::issuer::Client;
use super::process::{self, Process, free_address};
use crate::harness::Harness;

/// Resource indicators are its only way to access tokens that are JWTs.
const SCRIPT: &str = "
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';
const [port, alg, client_id, client_secret] = process.argv.slice(1);
const pair = generateKeyPairSync(alg === 'RS256' ? 'rsa' : 'ec', { modulusLength: 2048, namedCurve: 'P-256' });
const resource = { scope: 'read', accessTokenFormat: 'jwt', jwt: { sign: { alg } } };
new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys: [pair.privateKey.export({ format: 'jwk' })] },
  routes: { token: '/oauth2/token', jwks: '/oauth2/jwks' },
  ttl: { ClientCredentials: 3600 },
  clients: [{
    client_id, client_secret, grant_types: ['client_credentials'], response_types: [],
    id_token_signed_response_alg: alg,
  }],
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: { defaultResource: () => 'https://api.example.com', getResourceServerInfo: () => resource },
  },
}).listen(port, '127.0.0.1');
";

pub(crate) async fn start(harness: &Harness, algorithm: &str, client: &Client) -> Result<(Process, SocketAddr)> {
    let (mut node, address) = (process::command("node")?, free_address()?);
    node.current_dir(&harness.oidc_provider).env("NODE_ENV", "production").args(["--input-type=module", "-e", SCRIPT]);
    node.args([&address.port().to_string(), algorithm, &client.client_id, &client.client_secret]);
    let mut process = Process::start("oidc-provider", &mut node)?;
    process.wait_for_url(&harness.http, &format!("http://{address}/oauth2/jwks")).await?;
    Ok((process, address))
}
