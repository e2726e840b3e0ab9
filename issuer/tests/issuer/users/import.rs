//! Importing users from files.

use encoding_rs::{WINDOWS_1252, WINDOWS_1256};
use serde_json::{Value, json};

use crate::support::steps::*;
use crate::support::{PASSWORD, Reply, World};

const CLEAN: &str = "email,name,mobile,email_verified\n\
                     jose@example.com,\"Núñez, José\",+34612345678,true\n\
                     name@example.com,Name,,false\n";

async fn import(w: &World, query: &str, file: impl Into<Vec<u8>>) -> Reply {
    w.request("POST", &format!("/v1/users/import?{query}")).body("text/csv", file).by(&w.wallet.backend).await
}

/// Oldest first, as email, name, mobile and whether the email is verified.
async fn take_users(w: &World) -> Value {
    let mut users = Vec::new();
    for user in read(w, "/v1/users").await.items().into_iter().rev() {
        w.delete(&format!("/v1/users/{}", user["user_id"].as_str().unwrap())).by(&w.wallet.admin).await.expect(204);
        users.push(json!([user["email"], user["name"], user["mobile"], user["email_verified"]]));
    }
    users.into()
}

#[tokio::test]
async fn files_as_spreadsheets_save_them_import_the_same_as_clean_ones() {
    let w = World::start().await;
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let delimited = |delimiter| CLEAN.replace(',', delimiter).replace(&format!("{delimiter} "), ", ").replace('"', "");
    let lines = r#"{"Email": "jose@example.com", "name": "Núñez, José", "mobile": "+34612345678", "emailVerified": true}

                   {"email": "name@example.com", "name": "Name", "mobile": null, "team": {"id": 1}}"#;
    let expected = json!([["jose@example.com", "Núñez, José", "+34612345678", true], [EMAIL, "Name", null, false]]);
    for (case, file) in [
        ("clean", CLEAN.into()),
        ("a byte-order mark and CRLF", format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into_bytes()),
        ("CR alone, and none at the end", CLEAN.trim_end().replace('\n', "\r").into()),
        ("UTF-16 with tabs", utf16(&format!("\u{feff}{}", delimited("\t")), u16::to_le_bytes)),
        ("big-endian UTF-16 with no mark", utf16(CLEAN, u16::to_be_bytes)),
        ("Windows-1252", WINDOWS_1252.encode(CLEAN).0.into()),
        ("semicolons", format!("sep=;\n{}", delimited(";")).into()),
        ("a title and empty rows", format!("Users, March,,\n,,,\n{}", CLEAN.replace('\n', "\n\n,,,\n")).into()),
        ("a title that names a column", format!("Customers by name, email, and phone\n{CLEAN}").into()),
        ("other headings", CLEAN.replace("email,name,mobile,email_", "E-Mail, NAME ,Phone Number,Email ").into()),
        ("spaces after the commas", CLEAN.replace(",\"", ", \"").replace(",+", ", +").into()),
        ("a spreadsheet's values", CLEAN.replace("+34", "'+34").replace("true", "TRUE").into()),
        ("a no-break space", CLEAN.replace(", J", ",\u{a0}J").into()),
        ("JSON Lines", lines.into()),
        ("JSON Lines in UTF-16", utf16(&format!("\u{feff}{lines}"), u16::to_le_bytes)),
    ] {
        let report = import(&w, "", file).await;
        assert!(report["created"] == 2 && report["failed"] == 0, "{case}: {report:?}");
        assert_eq!(take_users(&w).await, expected, "{case}");
    }
}

#[tokio::test]
async fn a_file_that_could_be_misread_is_refused_with_the_cause() {
    let w = World::with("[limits]\nimport_size = 200000").await;
    let arabic = WINDOWS_1256.encode("email,name\nname@example.com,محمد\n").0.into_owned();
    for (file, status, words) in [
        (Vec::new(), 400, "no header"),
        (b"jose@example.com,Jose\n".into(), 400, "no header"),
        (b"email,E-mail\n".into(), 400, "two columns"),
        (br#"[{"email": "name@example.com"}]"#.into(), 400, "JSON Lines"),
        (b"PK\x03\x04".into(), 400, "save it as CSV"),
        (arabic.clone(), 400, "?encoding="),
        ([CLEAN.as_bytes(), b"other@example.com,Jos\xe9"].concat(), 400, "?encoding="),
        ((CLEAN.to_owned() + &"\n".repeat(200_000)).into(), 413, "larger than 200000"),
    ] {
        import(&w, "", file).await.refused(status, words);
    }
    import(&w, "encoding=arabian", CLEAN).await.refused(400, "encoding");
    assert_eq!(import(&w, "encoding=utf-8", arabic.clone()).await["failed"], 1);
    assert_eq!(import(&w, "encoding=windows-1256", arabic).await["encoding"], "windows-1256");
    assert_eq!(take_users(&w).await, json!([[EMAIL, "محمد", null, false]]));

    let user = w.register("wallet", EMAIL).await;
    w.request("POST", "/v1/users/import").body("text/csv", CLEAN).bearer(&user.token).await.expect(403);
}

#[tokio::test]
async fn bad_rows_are_named_and_a_dry_run_reports_the_same() {
    let w = World::start().await;
    w.register("wallet", "taken@example.com").await;
    let hash = bcrypt::hash_with_result(PASSWORD, 5).unwrap().format_for_version(bcrypt::Version::TwoY);
    let rows = [
        (format!("Name@Example.com,{hash},,verified,admin"), None),
        (",,+966501234567,,\"two\nlines\"".into(), None),
        ("name@example.com".into(), Some("email: another user has it")),
        ("taken@example.com".into(), Some("email: another user has it")),
        ("not an email".into(), Some("email: is not")),
        (format!("plain@example.com,{PASSWORD}"), Some("password_hash: is not a bcrypt hash")),
        (format!("slow@example.com,{}", hash.replace("$05$", "$31$")), Some("password_hash: is not a bcrypt hash")),
        (",,9.66501E+11".into(), Some("mobile: the spreadsheet has rounded it")),
        ("kyc@example.com,,,maybe".into(), Some("kyc_status")),
        (",,,verified".into(), Some("row: has no email")),
        ("wide@example.com,,,,,extra".into(), Some("row: has more cells")),
        ("open@example.com,\"".into(), Some("row: a quote is never closed")),
    ];
    let body: String = rows.iter().map(|(row, _)| format!("{row}\n")).collect();
    let file = format!("email,password_hash,mobile,kyc_status,roles\n{body}");

    let dry = import(&w, "dry_run=true", &*file).await.expect(200);
    assert_eq!(read(&w, "/v1/users").await.items().len(), 1);
    let report = import(&w, "", &*file).await.expect(200);
    assert_eq!(merged(dry.json, json!({ "dry_run": false })), report.json);
    assert_has(&report.json, json!({ "rows": 12, "created": 2, "failed": 10, "ignored_columns": ["roles"] }));
    assert!(!report.body.contains(PASSWORD));
    let failing = rows.iter().zip(2..).filter_map(|((_, why), row)| Some((row, (*why)?)));
    for ((row, why), error) in failing.zip(report["errors"].as_array().unwrap()) {
        assert!(error["row"] == row && error["error"].as_str().unwrap().starts_with(why), "row {row}: {error}");
    }
    assert_eq!(import(&w, "", file).await["created"], 0);

    by_password(&w, EMAIL, OTHER_PASSWORD).await.expect(401);
    for _ in ["with the imported hash", "with the one that replaced it"] {
        let token = by_password(&w, EMAIL, PASSWORD).await.expect(200).text("access_token");
        assert_has(&me(&w, &token).await.json, json!({ "kyc_status": "verified", "roles": [] }));
        assert!(!w.site.db.dump().await.contains(&hash));
    }
    assert_eq!(by_phone(&w, MOBILE).await["is_new_user"], false);
}

#[tokio::test]
async fn a_file_larger_than_other_bodies_streams_progress_and_exports_in_full() {
    let w = World::start().await;
    let row = |number| format!("{}\n", json!({ "email": format!("u{number}@example.com"), "name": "n".repeat(60) }));
    let file = (0..1100).map(row).collect::<String>() + "{broken\n";
    assert!(file.len() > 64 * 1024);
    let request = w.request("POST", "/v1/users/import").header("accept", "application/x-ndjson");
    let reply = request.body("application/x-ndjson", file).by(&w.wallet.backend).await.expect(200);
    let lines: Vec<Value> = reply.body.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let progress: Vec<_> = lines.iter().filter_map(|line| line["progress"]["rows"].as_u64()).collect();
    assert!(progress.len() > 2 && progress.is_sorted() && progress.last() == Some(&1101), "{progress:?}");
    assert!(lines.iter().any(|line| line["error"]["row"] == 1101));
    assert_has(&lines.last().unwrap()["done"], json!({ "created": 1100, "failed": 1 }));

    // More than the export reads at a time.
    let export = read(&w, "/v1/audit/export?event=user_created").await.body;
    let rows: std::collections::HashSet<_> = export.lines().collect();
    assert_eq!((export.lines().count(), rows.len()), (1101, 1101));
}

#[tokio::test]
async fn whoever_is_shut_out_at_the_source_is_suspended() {
    let w = World::start().await;
    let hash = bcrypt::hash(PASSWORD, 4).unwrap();
    let cases = [
        ("blocked", json!(true), json!(false)),
        ("enabled", json!(false), json!(true)),
        ("disabled", json!("TRUE"), json!("")),
        ("is_active", json!(0), json!(1)),
        ("Account Enabled", json!("No"), json!("Yes")),
        ("banned_until", json!("2999-01-01 00:00:00+00"), json!("2020-01-01 00:00:00.5+00")),
        ("lockoutEnd", json!("2999-01-01T00:00:00-05:00"), json!("2020-01-01T00:00:00-05:00")),
        ("deleted_at", json!("2020-01-01"), json!("NULL")),
        ("status", json!("LOCKED_OUT"), json!("ACTIVE")),
        ("state", json!("blocked"), json!("Texas")),
    ];
    for (turn, (column, shut_out, let_in)) in cases.into_iter().enumerate() {
        for (value, suspended) in [(shut_out, true), (let_in, false)] {
            let [in_csv, in_json] = ["csv", "json"].map(|format| format!("{format}.{turn}.{suspended}@example.com"));
            let table = format!("email,password_hash,{column}\n{in_csv},{hash},{value}");
            let lines = json!({ "email": in_json, "password_hash": hash, column: value }).to_string();
            for (email, file) in [(in_csv, table), (in_json, lines)] {
                assert_has(
                    &import(&w, "", &*file).await.json,
                    json!({ "created": 1, "suspended": u8::from(suspended) }),
                );
                assert_eq!(by_password(&w, &email, PASSWORD).await.status == 200, !suspended, "{file}");
            }
        }
    }
    assert_eq!(import(&w, "", "email,status,blocked,enabled\nboth@example.com,active,true,true").await["suspended"], 1);
    for file in [
        "email,blocked\nunclear@example.com,perhaps",
        "email,banned_until\nunclear@example.com,next week",
        "email,status\nunclear@example.com,staged",
        r#"{"email": "unclear@example.com", "blocked": true, "Blocked": false}"#,
    ] {
        assert_has(&import(&w, "", file).await.json, json!({ "created": 0, "failed": 1 }));
    }
}

#[tokio::test]
async fn a_column_that_may_shut_out_and_is_not_understood_stops_the_import() {
    let w = World::start().await;
    let plain: String = (0..300).map(|number| format!("{{\"username\": \"user{number}\"}}\n")).collect();
    for (file, column) in [
        (format!("email,Account Status\n{EMAIL},closed"), "Account Status"),
        (format!("email,login_disabled\n{EMAIL},1"), "login_disabled"),
        (format!("{plain}{}", json!({ "email": EMAIL, "blocked_for": [{ "ip": "192.0.2.1" }] })), "blocked_for"),
        (format!("{plain}{}", json!({ "email": EMAIL, "fields": { "is_active": false } })), "is_active"),
    ] {
        for query in ["dry_run=true", ""] {
            import(&w, query, &*file).await.refused(400, column);
        }
    }
    assert!(read(&w, "/v1/users").await.items().is_empty());
    let harmless = import(&w, "", format!("email,cognito:mfa_enabled,last_active,state\n{EMAIL},TRUE,2020,Ohio")).await;
    let ignored = ["cognito:mfa_enabled", "last_active", "state"];
    assert_has(&harmless.json, json!({ "created": 1, "suspended": 0, "ignored_columns": ignored }));
}

#[tokio::test]
async fn the_apostrophe_that_marks_text_is_no_part_of_it() {
    let w = World::start().await;
    let file = "email,name,phone_number,email_verified\n\
                \"'marked@example.com\",\"'Marked\",\"'+34612345678\",true\n\
                'twice@example.com,''t Hart,',true\n\
                o'neil@example.com,'t Hart,,true\n";
    assert_eq!(import(&w, "", file).await["created"], 3);
    let expected = json!([
        ["marked@example.com", "Marked", "+34612345678", true],
        ["twice@example.com", "'t Hart", null, true],
        ["o'neil@example.com", "'t Hart", null, true],
    ]);
    assert_eq!(take_users(&w).await, expected);
}
