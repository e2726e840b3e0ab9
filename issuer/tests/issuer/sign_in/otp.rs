//! Signing in with a code.

use serde_json::json;

use crate::support::steps::*;
use crate::support::{DAY, MINUTE, World, claims};

on_both_stores!(
    a_code_has_one_use_five_tries_and_five_minutes,
    parallel_redemptions_have_one_winner_and_parallel_guesses_all_count,
    codes_are_capped_per_number_address_and_tenant,
);

#[tokio::test]
async fn the_first_code_makes_a_user_and_the_next_finds_them() {
    let w = World::with(LOOPBACK).await;
    let webhook = Webhook::for_users(&w).await;
    let sent = ask_code(&w, MOBILE).await.expect(200);
    assert!(sent["expires_in"] == 300 && sent["otp_id"].is_string(), "{sent:?}");
    let code = last_code(&w, MOBILE);
    assert!(!w.site.db.dump().await.contains(MOBILE));
    assert!(!w.sql("SELECT name, hash FROM codes").await[0].concat().contains(&code));

    by_code(&w, MOBILE, &wrong_code(&code, 1)).await.refused(401, "invalid_grant");
    let standard = [("grant_type", "otp"), ("mobile", MOBILE), ("otp", &wrong_code(&code, 1))];
    w.form("/oauth2/token", &standard).await.refused(400, "invalid_grant");
    let first = by_code(&w, MOBILE, &code).await.expect(200);
    let id = first.text("user_id");
    assert_has(&first.json, json!({ "token_type": "Bearer", "expires_in": DAY, "is_new_user": true }));
    assert_has(&claims(&first.text("access_token")), json!({ "sub": id, "user_id": id, "tenant_id": "wallet" }));
    assert_has(&by_phone(&w, MOBILE).await.json, json!({ "user_id": id, "is_new_user": false }));
    refresh(&w, &first.text("refresh_token")).await.expect(200);

    let failed = json!({ "method": "otp", "status": "failed", "reason": "invalid_otp" });
    let success = json!({ "method": "otp", "status": "success" });
    assert_eq!(details(&w, "login_attempt").await, [failed.clone(), failed, success]);
    assert_eq!(details(&w, "user_created").await, [json!({ "method": "otp" })]);
    let issued = w.audit("wallet", &format!("event=token_issued&user_id={id}")).await;
    assert_eq!(issued.iter().filter(|row| row["details"]["grant_type"] == "otp").count(), 2);
    let created = json!({ "user_id": id, "method": "otp", "tenant_id": "wallet" });
    assert_eq!(webhook.told(&w, "user.created").await, [created]);
}

#[tokio::test]
async fn the_tenant_decides_who_gets_a_code_and_an_account() {
    let w = World::start().await;
    w.tenant("transit", json!({ "auth_methods": ["otp"] })).await;
    let code = new_code(&w, MOBILE).await;
    let elsewhere = json!({ "grant_type": "otp", "tenant_id": "transit", "mobile": MOBILE, "otp": code });
    grant(&w, elsewhere).await.expect(401);

    w.change_tenant("wallet", json!({ "auth_methods": ["password"] })).await;
    ask_code(&w, MOBILE).await.refused(400, "OTP auth not enabled");
    by_code(&w, MOBILE, &code).await.refused(400, "OTP auth not enabled");

    let settings = json!({ "auth_methods": ["otp"], "phone_countries": ["sa", "US"], "allow_signup": false });
    w.change_tenant("wallet", settings).await;
    // Jamaica shares its calling code with the United States.
    for abroad in ["+34612345678", "+18762101234"] {
        ask_code(&w, abroad).await.refused(400, "only to these countries");
        assert!(w.outbox(abroad).is_empty());
    }
    ask_code(&w, "+12015550123").await.expect(200);
    by_phone(&w, MOBILE).await.refused(403, "does not take new users");
}

#[tokio::test]
async fn every_spelling_of_a_number_is_one_account() {
    let w = World::with("[limits]\notp_per_number = '100/15m'").await;
    ask_code(&w, "0501234567").await.refused(400, "country code");
    w.change_tenant("wallet", json!({ "phone_region": "SA" })).await;
    let first = by_phone(&w, MOBILE).await.expect(200);
    assert_eq!(me(&w, &first.text("access_token")).await["mobile"], MOBILE);
    for typed in [
        "+966 50 123 4567",
        "00966501234567",
        "+966 050 123 4567",
        "+966 (0) 50-123-4567",
        "0501234567",
        "501234567",
        "966501234567",
        "+٩٦٦٥٠١٢٣٤٥٦٧",
        "۰۵۰۱۲۳۴۵۶۷",
        "\u{202a}+966 50 123 4567\u{202c}",
    ] {
        assert_eq!(ask_code(&w, typed).await.status, 200, "{typed}");
        let arabic = |digit| char::from_u32(0x0660 + u32::from(digit - b'0')).unwrap();
        let code: String = last_code(&w, MOBILE).bytes().map(arabic).collect();
        assert_eq!(by_code(&w, typed, &code).await["user_id"], first["user_id"], "{typed}");
    }
    for typed in ["", "+", "call me", "+96650123", "+9665012345678901", "+999123456789", "+0966501234567", "0000"] {
        ask_code(&w, typed).await.refused(400, "mobile");
    }
}

#[tokio::test]
async fn a_mobile_of_any_country_is_stored_as_e164() {
    let w = World::start().await;
    let example = |country: &phonenumber::Metadata| {
        Some(format!("+{}{}", country.country_code(), country.descriptors().mobile()?.example()?))
    };
    let mut numbers: Vec<_> = phonenumber::metadata::DATABASE.iter().filter_map(example).collect();
    // These begin with their own country code.
    numbers.extend(["+393931234567", "+919123456789", "+5555991234567"].map(String::from));
    numbers.sort();
    numbers.dedup();
    assert!(numbers.len() > 200);
    let (token, mut misread) = (w.token(&w.wallet.backend).await, Vec::new());
    for number in &numbers {
        let made = w.post("/v1/users", json!({ "mobile": number })).bearer(&token).await;
        misread.extend((made["mobile"] != **number).then(|| format!("{number}: {made:?}")));
    }
    assert!(misread.is_empty(), "{misread:#?}");

    for (region, typed, stored) in [
        ("AR", "011 15-2345-6780", "+5491123456780"),
        ("BR", "(11) 96123-4560", "+5511961234560"),
        ("BR", "0 15 11 96123-4561", "+5511961234561"),
        ("GB", "07400 123450", "+447400123450"),
        ("IN", "91234 56780", "+919123456780"),
        ("IT", "393 123 4560", "+393931234560"),
        ("RU", "8 (912) 345-67-80", "+79123456780"),
        ("US", "1 (201) 555-0120", "+12015550120"),
    ] {
        w.change_tenant("wallet", json!({ "phone_region": region })).await;
        let made = w.post("/v1/users", json!({ "mobile": typed })).bearer(&token).await;
        misread.extend((made["mobile"] != stored).then(|| format!("{typed}: {made:?}")));
    }
    assert!(misread.is_empty(), "{misread:#?}");
}

async fn a_code_has_one_use_five_tries_and_five_minutes(store: &str) {
    let w = World::with(&format!("{store}\n[limits]\notp_per_number = '100/15m'")).await;
    for (case, wrong_tries, wait, status) in [
        ("the fifth try", 4, 0, 200),
        ("the sixth try", 5, 0, 401),
        ("in the fifth minute", 0, 4 * MINUTE, 200),
        ("after five minutes", 0, 5 * MINUTE, 401),
    ] {
        let code = new_code(&w, MOBILE).await;
        for step in 1..=wrong_tries {
            by_code(&w, MOBILE, &wrong_code(&code, step)).await.expect(401);
        }
        w.advance(wait);
        assert_eq!(by_code(&w, MOBILE, &code).await.status, status, "{case}");
        assert_eq!(by_code(&w, MOBILE, &code).await.status, 401, "{case}, again");
    }

    let (old, new) = (new_code(&w, MOBILE).await, new_code(&w, MOBILE).await);
    let in_sql = w.sql("SELECT name FROM codes WHERE hash <> '' UNION ALL SELECT name FROM counters").await;
    assert_eq!(in_sql.is_empty(), !store.is_empty());
    by_code(&w, "+966501234568", &new).await.expect(401);
    if old != new {
        by_code(&w, MOBILE, &old).await.expect(401);
    }
    by_code(&w, MOBILE, &new).await.expect(200);
}

async fn parallel_redemptions_have_one_winner_and_parallel_guesses_all_count(store: &str) {
    let w = World::with(store).await;
    let replica = w.replica(store).await;
    let either = |turn: u32| if turn.is_multiple_of(2) { &**w } else { &*replica };

    let code = new_code(&w, MOBILE).await;
    let replies = at_once(20, |turn| by_code(either(turn), MOBILE, &code)).await;
    assert_eq!((count(&replies, 200), count(&replies, 401)), (1, 19), "{replies:?}");

    // If any of the five went uncounted, the right code would still have a try.
    let code = new_code(&w, MOBILE).await;
    let replies = at_once(5, async |turn| by_code(either(turn), MOBILE, &wrong_code(&code, turn + 1)).await).await;
    assert_eq!(count(&replies, 401), 5);
    by_code(&w, MOBILE, &code).await.expect(401);
}

async fn codes_are_capped_per_number_address_and_tenant(store: &str) {
    let limits = "[limits]\notp_per_address = '8/15m'\notp_per_tenant = '15/1h'";
    let settings = format!("{store}\ntrusted_proxies = ['127.0.0.1/32']\n{limits}");
    let w = World::with(&settings).await;
    let replica = w.replica(&settings).await;
    w.tenant("transit", json!({ "auth_methods": ["otp"] })).await;
    let ask = async |tenant: &str, address: u32, number: u32| {
        let body = json!({ "tenant_id": tenant, "mobile": format!("+9665012345{number:02}") });
        let api = if (address + number).is_multiple_of(2) { &**w } else { &*replica };
        api.post("/v1/auth/otp/send", body).header("x-forwarded-for", &format!("198.51.100.{address}")).await
    };
    let passed = |replies: Vec<crate::support::Reply>, cap: &str| {
        replies.iter().filter(|reply| reply.status != 200).for_each(|reply| assert_limited(reply, cap));
        count(&replies, 200)
    };

    assert_eq!(passed(at_once(20, |turn| ask("wallet", turn, 0)).await, "this number"), 5);
    assert_eq!(w.outbox("+966501234500").len(), 5);
    assert_eq!(passed(at_once(20, |turn| ask("wallet", 100, turn + 1)).await, "this address"), 8);
    assert_eq!(passed(at_once(20, |turn| ask("wallet", turn + 101, turn + 30)).await, "this tenant"), 2);
    ask("transit", 200, 0).await.expect(200);
    w.advance(60 * MINUTE);
    ask("wallet", 100, 0).await.expect(200);
}
