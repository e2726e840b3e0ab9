//! Patterns that load, and are likely meant in another router's syntax.

/// Segments that OData defines.
const ODATA: [&str; 5] = ["$batch", "$count", "$metadata", "$ref", "$value"];

/// Why the path will not match what its author expects, if it looks that way.
pub(super) fn path(pattern: &str) -> Option<String> {
    let segment = pattern.trim().split('/').find(|segment| is_foreign(segment))?;
    Some(format!(
        "the segment {segment:?} looks like another router's syntax, but matches only that very text, so other \
         requests fall to a looser route; write a parameter as {{name}}, or percent-encode the segment if it is meant so"
    ))
}

pub(super) fn host(host: &str) -> Option<String> {
    let host = host.trim();
    let is_ipv6 = host.starts_with('[') && host.contains(':');
    let foreign = host.starts_with('.') || host.contains(['~', '^', '$', '(', '[', '<', '|', '+', '\\', ',', ' ']);
    (foreign && !is_ipv6).then(|| format!("the host {host:?} looks like a pattern, but matches only that very text"))
}

fn is_foreign(segment: &str) -> bool {
    // `:id` and `report.:format`, but not the custom method of `orders:cancel`.
    let colon = segment.starts_with(':') || segment.contains(".:") || segment.contains("-:");
    let brackets = segment.contains(['<', '[', '^', '|']) || segment.starts_with('(');
    let dollar = segment.contains('$') && !ODATA.contains(&segment);
    colon || brackets || dollar || segment.contains(".+") || segment.contains("...") || segment == "+"
}

#[cfg(test)]
mod tests {
    #[test]
    fn other_routers_patterns_are_noticed() {
        let paths =
            [":id", "a.:format", "<id>", "<int:id>", "[id]", "[...rest]", "$id", "(a|b)", "[0-9]+", ".+", "a$", "..."];
        for segment in paths {
            let warning = super::path(&format!("/orders/{segment}/refund")).unwrap_or_default();
            assert!(warning.contains(segment), "{segment}");
        }
        for host in [".example.com", "~^api", "(a|b).example.com", "a.example.com, b.example.com"] {
            assert!(super::host(host).is_some(), "{host}");
        }
    }

    #[test]
    fn plain_patterns_are_left_alone() {
        for path in ["/", "/v1/orders:cancel", "/{tenant}/{*rest}", "/$metadata", "/%3Aid", "/@me", "/People(1)"] {
            assert_eq!(super::path(path), None, "{path}");
        }
        for host in ["api.example.com", "[::1]", "127.0.0.1"] {
            assert_eq!(super::host(host), None, "{host}");
        }
    }
}
