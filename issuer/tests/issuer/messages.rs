//! The services that carry SMS and email.

use std::process::Stdio;

use axum::response::IntoResponse;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::stand_in::{StandIn, python, reply};
use crate::support::steps::*;
use crate::support::{PASSWORD, Site, World, in_time};

const FROM: &str = "Wallet <id@example.com>";

/// Prints its port, and then each message as Python's own parser reads it.
const SMTP_SERVER: &str = "
import asyncio, email, email.policy, json
from aiosmtpd.smtp import SMTP
class Handler:
    async def handle_DATA(self, server, session, envelope):
        if 'full@example.com' in envelope.rcpt_tos:
            return '552 mailbox full'
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        headers = {name.lower(): str(value) for name, value in message.items()}
        print(json.dumps({**headers, 'recipients': envelope.rcpt_tos, 'text': message.get_content()}))
        return '250 OK'
async def main():
    server = await asyncio.get_running_loop().create_server(lambda: SMTP(Handler(), hostname='mail'), '127.0.0.1', 0)
    print(server.sockets[0].getsockname()[1])
    await server.serve_forever()
asyncio.run(main())";

#[tokio::test]
async fn twilio_carries_codes_and_its_errors_reach_the_caller() {
    let twilio = StandIn::start(|request, before| {
        let error =
            |status, code| reply(status, json!({ "code": code, "message": "", "more_info": "", "status": status }));
        match request.field("To").unwrap().as_str() {
            _ if request.header("authorization") != format!("Basic {}", STANDARD.encode("AC1:token")) => {
                error(401, 20003)
            }
            _ if request.line != "POST /2010-04-01/Accounts/AC1/Messages.json" => error(404, 20404),
            _ if before == 0 => error(429, 20429),
            "+966501234561" => error(400, 21614),
            "+966501234562" => error(500, 20500),
            "+966501234563" => error(429, 20429),
            _ => reply(201, json!({ "sid": "SM1", "status": "queued" })),
        }
    })
    .await;
    let settings = |rest| format!("[sms]\ntransport = 'twilio'\nurl = '{}'\naccount_sid = 'AC1'\n{rest}", twilio.url);
    let mut w = World::with(&settings("auth_token = 'token'\nfrom = '+12015550123'")).await;
    ask_code(&w, "+966 50 123 4567").await.expect(200);
    let sent = twilio.request(2).await;
    assert_eq!([sent.field("To").unwrap(), sent.field("From").unwrap()], [MOBILE, "+12015550123"]);
    by_code(&w, MOBILE, &code_in(&sent.field("Body").unwrap())).await.expect(200);

    for (mobile, status, words, requests) in [
        ("+966501234561", 400, "cannot receive", 1),
        ("+966501234562", 503, "could not be sent", 1),
        ("+966501234563", 503, "could not be sent", 3),
    ] {
        let before = twilio.received().len();
        ask_code(&w, mobile).await.refused(status, words);
        assert_eq!(twilio.received().len() - before, requests, "{mobile}");
        by_code(&w, mobile, &code_in(&twilio.received()[before].field("Body").unwrap())).await.expect(401);
    }

    w.restart(&settings("auth_token = 'stale'\nmessaging_service_sid = 'MG1'")).await;
    ask_code(&w, MOBILE).await.expect(503);
    let sent = twilio.received().pop().unwrap();
    assert_eq!((sent.field("MessagingServiceSid"), sent.field("From")), (Some("MG1".into()), None));
}

#[tokio::test]
#[ignore = "needs Python"]
async fn the_sms_hook_is_signed_and_a_failed_send_leaves_the_earlier_code() {
    let (gateway, secret) = (StandIn::answering(&[200, 502]).await, format!("whsec_{}", STANDARD.encode([7; 32])));
    let w = World::with(&format!("[sms]\ntransport = 'hook'\nurl = '{}/sms'\nsecret = '{secret}'", gateway.url)).await;
    ask_code(&w, MOBILE).await.expect(200);
    ask_code(&w, MOBILE).await.refused(503, "could not be sent");
    let sent = gateway.request(1).await;
    assert!(sent.is_signed_by(&secret).await);
    let data = &sent.json()["data"];
    assert_eq!((&*sent.line, &data["to"]), ("POST /sms", &json!(MOBILE)));
    by_code(&w, MOBILE, &code_in(data["text"].as_str().unwrap())).await.expect(200);
}

#[tokio::test]
async fn resend_carries_email_and_a_retry_keeps_its_idempotency_key() {
    let resend = StandIn::start(|request, before| {
        let error = |status, name| reply(status, json!({ "statusCode": status, "name": name, "message": "" }));
        let slow_down = |seconds| ([("retry-after", seconds)], error(429, "rate_limit_exceeded")).into_response();
        match request.json()["to"][0].as_str().unwrap() {
            _ if request.header("user-agent").is_empty() => error(403, "forbidden"),
            _ if request.header("authorization") != "Bearer re_key" => error(401, "missing_api_key"),
            _ if request.line != "POST /emails" => error(404, "not_found"),
            _ if before == 0 => slow_down("1"),
            "quota@example.com" => slow_down("3600"),
            "invalid@example.com" => error(422, "validation_error"),
            _ => reply(200, json!({ "id": "1" })),
        }
    })
    .await;
    let settings =
        format!("[email]\ntransport = 'resend'\nurl = '{}'\napi_key = 're_key'\nfrom = '{FROM}'", resend.url);
    let w = World::with(&settings).await;
    sign_up(&w, EMAIL, PASSWORD).await.expect(202);
    let sent = resend.request(2).await.json();
    assert_has(&sent, json!({ "from": FROM, "to": [EMAIL] }));
    w.get(&link_in(sent["text"].as_str().unwrap())).await.expect(200);

    w.post("/v1/auth/password/forgot", json!({ "email": EMAIL })).await.expect(202);
    assert!(resend.request(3).await.body.contains("reset-password"));
    for email in ["quota@example.com", "invalid@example.com"] {
        sign_up(&w, email, PASSWORD).await.refused(503, "could not be sent");
    }
    let keys: Vec<_> = resend.received().iter().map(|sent| sent.header("idempotency-key").to_owned()).collect();
    assert!(keys.len() == 5 && keys[0] == keys[1] && keys[1] != keys[2], "{keys:?}");
}

#[tokio::test]
#[ignore = "needs Python"]
async fn an_smtp_server_gets_arabic_intact() {
    let mut server = python(SMTP_SERVER).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    let mut line = async || in_time("the SMTP server", lines.next_line()).await.unwrap().unwrap();
    let url = format!("smtp://127.0.0.1:{}", line().await);
    let w = World::with(&format!("[email]\ntransport = 'smtp'\nurl = '{url}'\nfrom = '{FROM}'")).await;
    w.change_tenant("wallet", json!({ "name": "المحفظة" })).await;

    let body = json!({ "email": EMAIL, "password": PASSWORD });
    w.post("/v1/auth/signup", body).header("accept-language", "ar").await.expect(202);
    let message: Value = serde_json::from_str(&line().await).unwrap();
    let subject = "أكّد بريدك الإلكتروني في المحفظة";
    assert_has(&message, json!({ "from": FROM, "recipients": [EMAIL], "subject": subject, "mime-version": "1.0" }));
    assert!(message["message-id"].is_string() && message["date"].is_string(), "{message}");
    w.get(&link_in(message["text"].as_str().unwrap())).await.expect(200);

    sign_up(&w, "full@example.com", PASSWORD).await.refused(503, "could not be sent");
    server.kill().await.unwrap();
    sign_up(&w, "later@example.com", PASSWORD).await.refused(503, "could not be sent");
}

#[tokio::test]
async fn nothing_goes_to_the_outbox_unless_the_settings_choose_it() {
    // The harness takes a table that is named anywhere for one that is set.
    let w = World::with("outbox_file = '''\n[sms]\n[email]'''").await;
    ask_code(&w, MOBILE).await.refused(503, "[sms]");
    sign_up(&w, EMAIL, PASSWORD).await.refused(503, "[email]");
    assert!(read(&w, "/v1/users").await.items().is_empty());

    let unnamed = Site::new().await.settings("[sms]\nfrom = 'Wallet'").err().unwrap();
    assert!(format!("{unnamed:#}").contains("transport"), "{unnamed:#}");
}
