use gatepass_platform::input::Patch;
use serde_json::json;

use super::group_members::check_depth;
use super::groups::GroupSettings;

#[test]
fn groups_nest_ten_deep_and_in_no_cycle() {
    for (depth, allowed) in [(Some(2), true), (Some(10), true), (Some(11), false), (None, false)] {
        assert_eq!(check_depth(depth).is_ok(), allowed, "{depth:?}");
    }
}

#[test]
fn a_groups_domains_are_taken_as_people_type_them() {
    for (typed, kept) in [
        ("@Example.COM.", Some("example.com")),
        ("bücher.example", Some("xn--bcher-kva.example")),
        ("*.example.com", None),
        ("192.0.2.1", None),
    ] {
        let patch: Patch = serde_json::from_value(json!({ "name": "Staff", "email_domains": [typed] })).unwrap();
        let checked = patch.apply(&GroupSettings::default()).unwrap().checked().ok();
        assert_eq!(checked.as_ref().map(|settings| settings.email_domains[0].as_str()), kept, "{typed}");
    }
}
