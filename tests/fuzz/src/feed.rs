use std::sync::LazyLock;

use gatepass_extauthz::{Engine, Settings};
use gatepass_tokens::feed::{Message, Revocation, Subject};

use crate::rig::{self, BEARER, ISSUER, KEY, now};

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| rig::settings(""));

/// Follows the input as a feed, reconnects, and holds the decision on a token against the revocations that came.
pub fn feed(input: &[u8]) -> bool {
    let messages = input.split(|byte| *byte == b'\n').map_while(|line| serde_json::from_slice::<Message>(line).ok());
    let messages: Vec<_> = messages.collect();
    if messages.is_empty() {
        return false;
    }
    let engine = Engine::new(&SETTINGS).unwrap();
    let mut follower = engine.follower(ISSUER).unwrap();
    let decide = || rig::decide(&engine, &rig::get(b"/", Some(BEARER.as_bytes()))).map(drop);

    let (mut heard, mut current) = (Vec::new(), false);
    for message in messages {
        let line = serde_json::to_string(&message).unwrap();
        let again: Message = serde_json::from_str(&line).expect("what is written can be read");
        assert_eq!(serde_json::to_string(&again).unwrap(), line);

        if follower.apply(message, now()).is_err() {
            break;
        }
        match again {
            Message::Revocations { items } => heard.extend(items),
            Message::Current { .. } => current = true,
            _ => {}
        }
    }
    // This also fills the cache, if the feed brought the key.
    let early = decide();
    assert!(current || early == Err("not_ready"), "{early:?} before the feed was current");

    rig::greeting().into_iter().for_each(|message| follower.apply(message, now()).unwrap());
    let outcome = decide();
    match revoked(&heard) {
        Some(true) => assert_eq!(outcome, Err("revoked")),
        Some(false) => assert_eq!(outcome, Ok(())),
        None => assert!(matches!(outcome, Ok(()) | Err("revoked"))),
    }
    current
}

/// `None` if the answer rests on an entry that has expired, which a gateway may forget at any time.
fn revoked(heard: &[Revocation]) -> Option<bool> {
    let subjects = [
        (Subject::Key, KEY.kid()),
        (Subject::Tenant, "wallet"),
        (Subject::Token, "jti_1"),
        (Subject::Session, "ses_1"),
        (Subject::User, "usr_1"),
        (Subject::Client, "cli_1"),
    ];
    let mut answer = Some(false);
    for (subject, id) in subjects {
        let about = || heard.iter().filter(|entry| entry.subject == subject && entry.id == id);
        let latest = about().max_by_key(|entry| (entry.at, entry.blocked));
        if about().any(|entry| entry.expires_at < now()) {
            answer = None;
        } else if latest.is_some_and(|entry| entry.blocked || entry.at >= now() || subject == Subject::Key) {
            return Some(true);
        }
    }
    answer
}
