use serde_json::json;

use super::definitions::Definition;
use super::{Kind, role_names};

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| (*name).to_owned()).collect()
}

#[test]
fn each_kind_has_its_spelling() {
    for (kind, name, spelled) in [
        (Kind::Role, "billing:read", true),
        (Kind::Role, "a/b", false),
        (Kind::Role, "", false),
        (Kind::Scope, "https://api.example.com/read", true),
        (Kind::Scope, "two words", false),
        (Kind::Scope, &"s".repeat(101), false),
        (Kind::Resource, &"r".repeat(255), true),
        (Kind::Resource, "\"quoted\"", false),
    ] {
        assert_eq!(kind.spells(name), spelled, "{kind:?} {name}");
    }
}

#[test]
fn roles_are_trimmed_sorted_and_counted_once() {
    assert_eq!(role_names(owned(&[" user", "admin", "user "])).unwrap(), ["admin", "user"]);
    assert!(role_names((0..51).map(|number| number.to_string()).collect()).is_err());
}

#[test]
fn a_resource_limits_only_the_tenants_own_scopes() {
    for (case, listed, wanted, lacking) in [
        ("it lists none", &[][..], &["write"][..], None),
        ("listed", &["read"], &["read"], None),
        ("not listed", &["read"], &["read", "write"], Some("write")),
        ("standard and reserved", &["read"], &["openid", "admin"], None),
    ] {
        let row = json!({
            "term_id": "resource_1", "kind": "resource", "name": "api", "scopes": listed,
            "created_at": gatepass_tokens::Timestamp::now(),
        });
        let resource: Definition = serde_json::from_value(row).unwrap();
        assert_eq!(resource.lacks(&owned(wanted)).map(String::as_str), lacking, "{case}");
    }
}
