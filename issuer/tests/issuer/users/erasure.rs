//! Erasing a user who has been in more than one tenant.

use serde_json::json;

use crate::console::administrator;
use crate::support::steps::EMAIL;
use crate::support::{ADMINISTRATOR, PASSWORD, World};

const BEHIND_A_PROXY: &str = "trusted_proxies = ['127.0.0.1/32']";
const ADDRESS: &str = "198.51.100.7";

#[tokio::test]
async fn a_guests_address_goes_from_a_tenant_that_they_have_left() {
    let w = World::with(BEHIND_A_PROXY).await;
    w.tenant("branch", json!({ "parent_id": "wallet" })).await;
    let (guest, local) = (w.register("wallet", EMAIL).await, w.register("branch", "local@example.com").await);
    let mapping = json!({ "user_id": guest.id, "child_tenant_id": "branch" });
    let mapping = w.post("/v1/mappings", mapping).by(&w.wallet.admin).await.expect(201).text("mapping_id");
    for (email, address, password, status) in
        [(EMAIL, ADDRESS, PASSWORD, 200), (EMAIL, ADDRESS, "wrong", 401), (&local.email, "198.51.100.8", PASSWORD, 200)]
    {
        let login = json!({ "tenant_id": "branch", "email": email, "password": password });
        w.post("/v1/auth/login", login).header("x-forwarded-for", address).await.expect(status);
    }
    assert!(!w.audit("branch", &format!("address={ADDRESS}")).await.is_empty());
    w.delete(&format!("/v1/mappings/{mapping}")).by(&w.wallet.admin).await.expect(204);
    w.change_tenant("branch", json!({ "parent_id": null })).await;

    w.delete(&format!("/v1/users/{}", guest.id)).by(&w.wallet.admin).await.expect(204);
    assert!(!w.site.db.dump().await.contains(ADDRESS));
    assert!(!w.audit("branch", "address=198.51.100.8").await.is_empty());
}

#[tokio::test]
async fn an_administrators_address_goes_from_all_that_they_did() {
    let w = World::with(BEHIND_A_PROXY).await;
    for admin in [administrator(&w, EMAIL).await, w.sign_in("system", ADMINISTRATOR).await] {
        let made = w.post("/v1/clients?tenant_id=wallet", json!({ "name": "Till" })).bearer(&admin.token);
        made.header("x-forwarded-for", ADDRESS).await.expect(201);
        assert_eq!(w.audit("wallet", &format!("address={ADDRESS}")).await.len(), 1);
        let deletion = w.delete(&format!("/v1/users/{}", admin.id)).bearer(&admin.token);
        deletion.header("x-forwarded-for", ADDRESS).await.expect(204);
        assert!(!w.site.db.dump().await.contains(ADDRESS), "{}", admin.tenant_id);
    }
}
