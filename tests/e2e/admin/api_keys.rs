use serde_json::json;

use super::{Shell, text};
use crate::support::Stack;

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_key_is_made_listed_and_revoked() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    shell.ok("client create --id bank --name Bank --scopes read");
    let made = shell.json("client key create bank --name Production --expires-in 90d");
    let (id, key) = (text(&made["key_id"]), text(&made["key"]));
    assert!(made["expires_at"].is_string());
    assert_eq!(stack.verdict("/wallet/a", &key).await, "200");
    let second = shell.run("client key create bank");
    assert!(second.out.contains(" at_") && second.err.contains("cannot be shown again"), "{second:?}");
    assert_eq!(shell.listed("client key list bank --search prod", "key_id"), [id.as_str()]);

    shell.fails(&format!("client key revoke bank {id}"), 8, "cannot be undone");
    shell.ok(&format!("client key revoke bank {id} -y"));
    stack.until("401 revoked", "/wallet/a", &key).await;
    assert_eq!(shell.json("client key list bank")["items"][0]["name"], json!(null));
}
