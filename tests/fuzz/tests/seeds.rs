//! Replays the seeds, and with them every input that ever failed.

use std::fs;
use std::path::Path;

type Target = fn(&[u8]) -> bool;

/// A seed's name starts with `accept` or `refuse`, so a target that stops reaching its checks is noticed.
#[test]
fn each_seed_keeps_the_rules_and_ends_as_its_name_says() {
    let targets: [(&str, Target); 9] = [
        ("certificates", gatepass_fuzz::certificates),
        ("check_request", gatepass_fuzz::check_request),
        ("conditions", gatepass_fuzz::conditions),
        ("csr", gatepass_fuzz::csr),
        ("feed", gatepass_fuzz::feed),
        ("hosts_and_queries", gatepass_fuzz::hosts_and_queries),
        ("jwks", gatepass_fuzz::jwks),
        ("paths", gatepass_fuzz::paths),
        ("tokens", gatepass_fuzz::tokens),
    ];
    for (name, target) in targets {
        let mut outcomes = Vec::new();
        for seed in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(name)).unwrap() {
            let seed = seed.unwrap();
            println!("{}", seed.path().display());
            let accepted = target(&fs::read(seed.path()).unwrap());
            assert!(seed.file_name().to_string_lossy().starts_with(if accepted { "accept" } else { "refuse" }));
            outcomes.push(accepted);
        }
        assert!(outcomes.contains(&true) && outcomes.contains(&false), "{name} needs seeds of both kinds");
    }
}
