use super::*;

fn after(seconds: u64) -> Timestamp {
    Timestamp::from_seconds(1000) + Duration::from_secs(seconds)
}

fn session() -> Session {
    Session {
        session_id: "ses_1".parse().unwrap(),
        tenant_id: TenantId::system(),
        entered_tenant_id: TenantId::system(),
        user_id: "usr_1".parse().unwrap(),
        client_id: None,
        scope: String::new(),
        parent_id: None,
        authenticated_at: after(0),
        second_factor: false,
        browser: false,
        context_id: None,
        salt: String::new(),
        generation: 5,
        refreshed_at: after(0),
        expires_at: after(100),
        ended_at: None,
    }
}

#[test]
fn only_the_token_before_the_newest_can_be_retried_and_only_for_a_while() {
    for (case, generation, seconds, expected) in [
        ("the newest, long after", 5, 99, Generation::Newest),
        ("ahead of a restored database", 7, 0, Generation::Newest),
        ("the one before, at the end of the window", 4, 30, Generation::Retried),
        ("the one before, too late", 4, 31, Generation::Reused),
        ("an older one, at once", 3, 0, Generation::Reused),
    ] {
        assert_eq!(session().judge(generation, after(seconds), Duration::from_secs(30)), expected, "{case}");
    }
}

#[test]
fn a_session_lives_until_it_expires_or_is_ended() {
    assert!(session().is_live(after(99)));
    assert!(!session().is_live(after(100)));
    assert!(!Session { ended_at: Some(after(1)), ..session() }.is_live(after(2)));
}
