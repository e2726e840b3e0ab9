//! Devices, from unboxing to theft.

mod authority;
mod est;
mod fleet;
mod life;
mod pairing;
mod requests;

use crate::support::{Device, World};

/// Verifies a device as a third party would, against the published bundle and revocation lists.
async fn openssl_verify(w: &World, device: &Device) -> Result<String, String> {
    w.site.write("leaf.pem", &device.leaf);
    w.site.write("bundle.pem", w.get("/v1/ca/bundle.pem").await.expect(200).body);
    w.site.write("crl.pem", w.get("/v1/ca/crl.pem").await.expect(200).body);
    let (checks, now) = ("-x509_strict -purpose sslclient -crl_check_all", w.site.clock.now().seconds());
    w.site.shell(&format!("openssl verify {checks} -attime {now} -CAfile bundle.pem -CRLfile crl.pem leaf.pem")).await
}
