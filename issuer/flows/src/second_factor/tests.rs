use super::totp::step_of;

/// RFC 6238's secret, whose code for step 1 is 287082.
const SECRET: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

#[test]
fn a_code_works_once_and_within_a_step_of_its_time() {
    let cases = [
        ("on time", "287082", "00:00:59", 0, Some(1)),
        ("a step early", "287082", "00:00:29", 0, Some(1)),
        ("a step late", "287082", "00:01:29", 0, Some(1)),
        ("two steps late", "287082", "00:01:30", 0, None),
        ("used before", "287082", "00:00:59", 1, None),
        ("wrong", "287083", "00:00:59", 0, None),
        ("empty", "", "00:00:59", 0, None),
    ];
    for (case, digits, time, last_step, expected) in cases {
        let now = format!("1970-01-01T{time}Z").parse().unwrap();
        assert_eq!(step_of(SECRET, digits, now, last_step), expected, "{case}");
    }
}
