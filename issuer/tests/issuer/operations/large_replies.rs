//! Replies that are large, to callers who do not read them.

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use crate::support::{DAY, Device, World, eventually};

const CRL: &str = "/v1/ca/crl.pem";

/// Asks for a path, and reads no more than the status.
async fn stall(w: &World, path: &str, token: &str) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(8 * 1024).unwrap();
    // The sender's buffer grows with the segment size, which on loopback would let it take megabytes.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_mss(1200).unwrap();
    let mut stream = socket.connect(w.issuer().address()).await.unwrap();
    let head = format!("GET {path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\nauthorization: Bearer {token}");
    stream.write_all(format!("{head}\r\n\r\n").as_bytes()).await.unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    stream
}

async fn set_status(w: &World, path: &str, status: &str) {
    w.patch(path, json!({ "status": status })).by(&w.wallet.admin).await.expect(200);
}

/// Puts enough certificates on the CRL to fill a connection's buffers.
async fn add_certificates(w: &World, device: &Device) {
    w.sql(&format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 100000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 115000)
         INSERT INTO certificates SELECT '11223344556677889900112233' || n, tenant_id, device_id, authority, '', '',
         expires_at, created_at FROM numbers, certificates WHERE device_id = '{}'",
        device.id
    ))
    .await;
}

#[tokio::test]
async fn the_crl_is_signed_again_only_when_it_changes_or_ages() {
    let w = World::start().await;
    let owner = w.register("wallet", "owner@example.com").await;
    let (scanner, owners_path) = (w.pair_scanner(&owner).await, format!("/v1/users/{}", owner.id));
    let mut last = w.get(CRL).await.expect(200).body;
    let mut changed = async || {
        w.advance(1);
        let next = w.get(CRL).await.expect(200).body;
        std::mem::replace(&mut last, next) != last
    };

    w.post("/v1/auth/logout", json!({})).bearer(&owner.token).await.expect(204);
    assert!(!changed().await, "a logout");
    w.post(&format!("{owners_path}/logout"), json!({})).by(&w.wallet.admin).await.expect(204);
    assert!(!changed().await, "a logout everywhere");
    for path in [&owners_path, &scanner.path()] {
        for status in ["suspended", "active"] {
            set_status(&w, path, status).await;
            assert!(changed().await, "{path} is {status}");
        }
    }
    for status in ["disabled", "active"] {
        w.change_tenant("wallet", json!({ "status": status })).await;
        assert!(changed().await, "the tenant is {status}");
    }
    w.post("/v1/ca/rotate", json!({})).by(&w.platform).await.expect(201);
    assert!(changed().await, "a new CA");
    w.advance(DAY / 2);
    assert!(changed().await, "its age");
}

#[tokio::test]
async fn stalled_downloads_keep_only_the_last_few_crls_in_memory() {
    let w = World::start().await;
    let (stolen, other) = (w.pair("pos").await, w.pair("gate").await);
    add_certificates(&w, &stolen).await;
    set_status(&w, &stolen.path(), "suspended").await;
    let mut downloads = Vec::new();
    for status in ["suspended", "active", "suspended", "active", "suspended"] {
        set_status(&w, &other.path(), status).await;
        downloads.push(stall(&w, CRL, "").await);
    }
    let mut whole = Vec::new();
    for mut download in downloads {
        let mut reply = String::new();
        download.read_to_string(&mut reply).await.unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        whole.push(head.lines().any(|line| line == format!("content-length: {}", body.len())));
    }
    assert_eq!(whole, [false, true, true, true, true]);
}

#[tokio::test]
async fn unread_replies_have_a_limit_that_spares_small_and_shared_ones() {
    let w = World::with("[limits]\nunsent_replies = '1MiB'").await;
    let details = json!({ "padding": "x".repeat(8 << 20) });
    w.sql(&format!("UPDATE audit SET details = '{details}' WHERE event = 'tenant.created'")).await;
    let (large, token) = ("/v1/audit?tenant_id=wallet", w.token(&w.platform).await);

    let stalled = stall(&w, large, &token).await;
    assert_eq!(w.get(large).bearer(&token).await.expect(503).header("retry-after"), "1");
    for path in ["/v1/users", "/openapi.json", "/docs", CRL] {
        w.get(path).bearer(&token).await.expect(200);
    }
    drop(stalled);
    eventually("room for the reply", async || (w.get(large).bearer(&token).await.status == 200).then_some(())).await;
    assert!(w.get(large).bearer(&token).await.expect(200).body.len() > 8 << 20);
}
