//! Every route in the OpenAPI document, called by each of those who must not have all of them.

mod objects;

use std::collections::BTreeSet;

use objects::Objects;
use serde_json::{Value, json};

use crate::support::steps::LOOPBACK;
use crate::support::{PASSWORD, Reply, World};

const TABLE: &str = include_str!("table.txt");

struct Row<'a> {
    method: &'a str,
    path: &'a str,
    /// For an anonymous caller, a plain user, a plain client and another tenant's admin.
    statuses: Vec<u16>,
    /// Whom the route is for, and what they get.
    rightful: Option<(&'a str, u16)>,
    body: &'a str,
}

impl<'a> Row<'a> {
    fn parse(line: &'a str) -> Self {
        let (head, body) = line.split_once(" | ").unwrap_or((line, ""));
        let status = |word: &str| word.parse::<u16>().unwrap_or_else(|_| panic!("{word} is no status in: {line}"));
        let (method, path, statuses, rightful) = match head.split_whitespace().collect::<Vec<_>>()[..] {
            [method, path, "open", all] => (method, path, [all; 4], None),
            [method, path, a, b, c, d] => (method, path, [a, b, c, d], None),
            [method, path, a, b, c, d, who, gets] => (method, path, [a, b, c, d], Some((who, status(gets)))),
            _ => panic!("cannot read the row: {line}"),
        };
        Self { method, path, statuses: statuses.map(status).into(), rightful, body }
    }

    async fn call(&self, w: &World, objects: &Objects, token: Option<&str>, query: &str) -> Reply {
        let joint = if self.path.contains('?') { '&' } else { '?' };
        let mut request = w.request(self.method, &format!("{}{joint}{query}", objects.fill(self.path)));
        if !self.body.is_empty() {
            request = request.body("application/json", objects.fill(self.body));
        }
        match token {
            Some(token) => request.bearer(token).await,
            None => request.await,
        }
    }
}

/// `GET /v1/users/{}`, from the document's spelling or the table's.
fn operation(method: &str, path: &str) -> String {
    let segments =
        path.split('?').next().unwrap().split('/').map(|part| if part.starts_with('{') { "{}" } else { part });
    format!("{} {}", method.to_uppercase(), segments.collect::<Vec<_>>().join("/"))
}

/// The token of a user who is new, and so owns nothing.
async fn newcomer(w: &World, tenant_id: &str, roles: Value) -> String {
    let email = format!("{}@example.com", uuid::Uuid::now_v7().simple());
    let body = json!({ "email": email, "password": PASSWORD, "roles": roles });
    w.post(&format!("/v1/users?tenant_id={tenant_id}"), body).by(&w.platform).await.expect(201);
    w.sign_in(tenant_id, &email).await.token
}

#[tokio::test]
async fn every_route_has_a_row_and_gives_each_caller_only_what_the_row_says() {
    let w = World::with(&format!("{LOOPBACK}\n[endpoints]\nregister = true")).await;
    let rows: Vec<_> =
        TABLE.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(Row::parse).collect();
    let api = w.get("/openapi.json").await.expect(200).json;
    let described: BTreeSet<_> = (api["paths"].as_object().unwrap().iter())
        .flat_map(|(path, item)| item.as_object().unwrap().keys().map(|method| operation(method, path)))
        .collect();
    let listed: BTreeSet<_> = rows.iter().map(|row| operation(row.method, row.path)).collect();
    let mut wrong: Vec<_> = described.difference(&listed).map(|name| format!("{name}: has no row")).collect();
    wrong.extend(listed.difference(&described).map(|name| format!("{name}: is no route")));

    w.tenant("transit", json!({ "auth_methods": ["password", "otp"] })).await;
    let (objects, client) = (Objects::make(&w).await, w.token(&w.wallet.backend).await);
    let mut user = newcomer(&w, "wallet", json!([])).await;
    let mut outsider = newcomer(&w, "transit", json!(["admin"])).await;
    for row in &rows {
        let (name, own) = (format!("{} {}", row.method, row.path), row.rightful.map(|(who, _)| who));
        let mut check = |who: &str, reply: &Reply, wanted: u16| {
            if reply.status != wanted {
                wrong.push(format!("{name}: {who} got {} and not {wanted}: {:.150}", reply.status, reply.body));
            }
            if let Some(id) = objects.named_in(&reply.body).filter(|_| who.ends_with("outsider") || who == "user") {
                wrong.push(format!("{name}: {who} was shown the {id}"));
            }
        };
        // The client goes last, since it may be the one who removes the object.
        for (at, who, token) in [(0, "anonymous", None), (1, "user", Some(&*user)), (3, "outsider", Some(&outsider))] {
            check(who, &row.call(&w, &objects, token, "").await, row.statuses[at]);
        }
        if matches!(own, Some("admin" | "platform")) || (200..300).contains(&row.statuses[2]) && row.statuses[1] == 403
        {
            let reply = row.call(&w, &objects, Some(&outsider), "tenant_id=wallet").await;
            check("naming the tenant, the outsider", &reply, 403);
        }
        check("client", &row.call(&w, &objects, Some(&client), "").await, row.statuses[2]);
        match row.rightful {
            Some((who, wanted)) => check(who, &row.call(&w, &objects, Some(objects.token(who)), "").await, wanted),
            None if row.statuses[0] == 401 && row.statuses[3] == 404 && row.statuses[2] >= 400 => {
                wrong.push(format!("{name}: the row must show that someone finds the object"));
            }
            None => {}
        }
        if row.path == "/v1/auth/logout" || (row.method, row.path) == ("DELETE", "/v1/users/me") {
            user = newcomer(&w, "wallet", json!([])).await;
            outsider = newcomer(&w, "transit", json!(["admin"])).await;
        }
    }
    assert!(wrong.is_empty(), "see table.txt beside this test\n{}", wrong.join("\n"));
}
