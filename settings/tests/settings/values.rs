//! Durations, sizes and trusted proxies.

use gatepass_settings::{ByteSize, Period, Source, TrustedProxies};
use serde::Deserialize;
use serde::de::DeserializeOwned;

fn value<T: DeserializeOwned>(toml: &str) -> Option<T> {
    #[derive(Deserialize)]
    struct One<T> {
        value: T,
    }
    Source::from_text(&format!("value = {toml}")).parse::<One<T>>().ok().map(|one| one.value)
}

#[test]
fn a_duration_is_seconds_or_text_with_units() {
    let good = [("30", 30_000), ("'30'", 30_000), ("'250ms'", 250), ("' 1h 30m '", 5_400_000), ("'1d'", 86_400_000)];
    for (toml, millis) in good {
        assert_eq!(value::<Period>(toml).map(|period| period.0.as_millis()), Some(millis), "{toml}");
    }
    for toml in ["-1", "'-1s'", "''", "'soon'", "true", "'99999999999999999999h'"] {
        assert_eq!(value::<Period>(toml), None, "{toml}");
    }
}

#[test]
fn a_size_is_bytes_or_text_with_a_unit() {
    for (toml, bytes) in [("0", 0), ("'512'", 512), ("'500 kB'", 500_000), ("'64MiB'", 64 << 20), ("'1gib'", 1 << 30)] {
        assert_eq!(value(toml), Some(ByteSize(bytes)), "{toml}");
    }
    for toml in ["-1", "'MiB'", "'1.5GiB'", "'64 miles'", "'99999999999GiB'"] {
        assert_eq!(value::<ByteSize>(toml), None, "{toml}");
    }
}

#[test]
fn the_caller_is_the_first_hop_from_the_right_that_is_no_trusted_proxy() {
    let proxies: TrustedProxies = value("['10.0.0.0/8', '::1']").unwrap();
    let cases: [(&str, &str, &[&str], &str); 8] = [
        ("no header", "10.0.0.1", &[], "10.0.0.1"),
        ("a stranger's header", "192.0.2.1", &["192.0.2.2"], "192.0.2.1"),
        ("a forged first hop", "10.0.0.1", &["192.0.2.9, 192.0.2.2, 10.0.0.2"], "192.0.2.2"),
        ("two headers", "::1", &["192.0.2.9", "192.0.2.2"], "192.0.2.2"),
        ("a mapped peer", "::ffff:10.0.0.1", &["::ffff:192.0.2.2"], "192.0.2.2"),
        ("ports", "10.0.0.1", &["[2001:db8::1]:443, 10.0.0.2:80"], "2001:db8::1"),
        ("an unreadable hop", "10.0.0.1", &["192.0.2.9, unknown"], "10.0.0.1"),
        ("only proxies", "10.0.0.1", &["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
    ];
    for (name, peer, headers, wanted) in cases {
        let caller = proxies.caller(peer.parse().unwrap(), headers.iter().map(|header| header.as_bytes()));
        assert_eq!(caller.to_string(), wanted, "{name}");
    }
    for toml in ["['proxy.internal']", "['10.0.0.0/33']", "['*']"] {
        assert_eq!(value::<TrustedProxies>(toml), None, "{toml}");
    }
}
