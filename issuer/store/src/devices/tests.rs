use gatepass_tokens::Timestamp;
use serde_json::json;

use super::pairings::{Pairing, PairingStatus};

#[test]
fn a_cancelled_or_used_code_says_so_even_after_it_has_expired() {
    let (early, end) = (Timestamp::from_seconds(99), Timestamp::from_seconds(100));
    for (uses, cancelled_at, now, status) in [
        (1, None, early, PairingStatus::Open),
        (1, None, end, PairingStatus::Expired),
        (2, None, end, PairingStatus::Used),
        (0, Some(early), early, PairingStatus::Cancelled),
        (2, Some(early), end, PairingStatus::Cancelled),
    ] {
        let row = json!({
            "pairing_id": "pair_1", "tenant_id": "wallet", "device_type": "pos", "max_uses": 2, "uses": uses,
            "expires_at": end, "cancelled_at": cancelled_at, "created_at": early,
        });
        assert_eq!(serde_json::from_value::<Pairing>(row).unwrap().status(now), status);
    }
}
