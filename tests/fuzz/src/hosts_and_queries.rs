use std::sync::LazyLock;

use gatepass_extauthz::Engine;

use crate::rig::{self, BEARER};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    rig::engine(
        r#"token_query = 'token'
        routes = [
            {path = '/{*rest}', hosts = ['{tenant}.pay.test'], when = '!has(request.query.admin)'},
            {path = '/{*rest}', public = true},
        ]"#,
    )
});

/// Tries the input as a host, a space and a query, and holds what passes against the `url` crate's reading of both.
pub fn hosts_and_queries(input: &[u8]) -> bool {
    let mut parts = input.splitn(2, |byte| *byte == b' ');
    let (host, query) = (parts.next().unwrap(), parts.next().unwrap_or_default());
    let target = [b"/x?", query].concat();
    let mut request = rig::get(&target, Some(BEARER.as_bytes()));
    request.host = host;
    let Ok(headers) = rig::decide(&ENGINE, &request) else { return false };

    let url = url::Url::parse(&format!("http://{}/", String::from_utf8_lossy(host)));
    let name = url.as_ref().ok().and_then(url::Url::host_str).unwrap_or_default().trim_end_matches('.');
    if let Some(tenant) = name.strip_suffix(".pay.test").filter(|label| !label.contains('.')) {
        assert_eq!(headers.get("x-tenant-id").map(String::as_str), Some(tenant), "the host's route was not applied");
        assert!(pairs(&target).iter().all(|(name, _)| name != "admin"), "the condition missed a parameter");
    }

    let caller = ENGINE.explain(None, &request, rig::now()).1.unwrap();
    let forwarded = pairs(caller.changes(&request).target.as_ref().map_or(&target, String::as_bytes));
    assert!(forwarded.iter().all(|(name, _)| name != "token"), "the token reaches the service");
    let sent = pairs(&target);
    assert!(forwarded.iter().all(|pair| sent.contains(pair)), "a parameter was changed");
    true
}

fn pairs(target: &[u8]) -> Vec<(String, String)> {
    let query = target.splitn(2, |byte| *byte == b'?').nth(1).unwrap_or_default();
    url::form_urlencoded::parse(query).into_owned().collect()
}
