use crate::support::World;

#[tokio::test]
async fn a_user_registers_and_signs_in() {
    let w = World::start().await;
    let user = w.register("wallet", "user@example.com").await;
    let again = w.sign_in_again(&user).await;
    assert_eq!(w.get("/v1/users/me").bearer(&again.token).await.expect(200)["user_id"], user.id);
    assert_eq!(w.audit("wallet", "event=user_created").await.len(), 1);
    assert!(w.site.db.dump().await.contains("user@example.com"));
}
