use std::fmt::Debug;
use std::hash::Hash;
use std::time::Duration;

use gatepass_tokens::feed::{DeviceTrust, HEARTBEAT, MAX_CLOCK_SKEW, Message, PATH, Revocation, Subject, Trust};
use gatepass_tokens::{Jwk, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

implements!(Message, Trust, DeviceTrust, Revocation, Subject: Clone + Debug + Serialize + DeserializeOwned);
implements!(Trust, DeviceTrust: Default + Eq);
implements!(Revocation: Eq);
implements!(Subject: Copy + Eq + Hash);

#[test]
fn messages_keep_their_form() {
    let (at, expires_at) = (Timestamp::EPOCH, Timestamp::from_seconds(60));
    let revocation = Revocation { subject: Subject::User, id: "user_1".to_owned(), at, blocked: true, expires_at };
    let devices = DeviceTrust {
        trust_domain: "example.com".to_owned(),
        roots: vec!["root".to_owned()],
        intermediates: vec!["intermediate".to_owned()],
    };
    let messages = [
        Message::Snapshot { epoch: "e".to_owned() },
        Message::Trust(Trust { keys: Vec::<Jwk>::new(), opaque_key: Some("key".to_owned()), devices }),
        Message::Revocations { items: vec![revocation] },
        Message::Current { cursor: "c".to_owned() },
        Message::Unknown,
    ];
    for message in messages {
        let line = match &message {
            Message::Snapshot { epoch } => json!({ "type": "snapshot", "epoch": epoch }),
            Message::Trust(_) => json!({
                "type": "trust", "keys": [], "opaque_key": "key",
                "trust_domain": "example.com", "roots": ["root"], "intermediates": ["intermediate"],
            }),
            Message::Revocations { items: _ } => json!({ "type": "revocations", "items": [{
                "subject": "user", "id": "user_1", "blocked": true,
                "at": "1970-01-01T00:00:00.000Z", "expires_at": "1970-01-01T00:01:00.000Z",
            }] }),
            Message::Current { cursor } => json!({ "type": "current", "cursor": cursor }),
            Message::Unknown => json!({ "type": "of_a_later_release" }),
        };
        assert!(matches!(message, Message::Unknown) || json!(message) == line, "{} is not {line}", json!(message));
        assert_eq!(json!(serde_json::from_value::<Message>(line).unwrap()), json!(message));
    }
    assert_eq!(PATH, "/v1/feed");
    assert!(HEARTBEAT <= Duration::from_millis(500) && MAX_CLOCK_SKEW >= Duration::from_secs(300));
}

#[test]
fn subjects_keep_their_names() {
    for name in ["session", "user", "token", "client", "device", "tenant", "key", "membership", "unknown"] {
        let subject: Subject = serde_json::from_value(json!(name)).unwrap();
        let expected = match subject {
            Subject::Session => "session",
            Subject::User => "user",
            Subject::Token => "token",
            Subject::Client => "client",
            Subject::Device => "device",
            Subject::Tenant => "tenant",
            Subject::Key => "key",
            Subject::Membership => "membership",
            Subject::Unknown => "unknown",
        };
        assert_eq!([expected, subject.as_str()], [name, name]);
    }
    assert_eq!(Subject::membership_id("user_1", "workspace_1"), "user_1/workspace_1");
}
