use std::error::Error;
use std::fmt::Debug;
use std::time::Duration;

use gatepass_certs::{
    Authority, AuthorityError, BACKDATE, Certificate, DeviceIdentity, DeviceKey, DeviceVerifier, RequestError,
    RequestedKey, RevokedCertificate, ServerCertificate, VerifiedDevice, VerifyError, certs_only, crl_pem,
    is_trust_domain,
};
use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{DeviceType, Timestamp, UserId, Validity};

implements!(Authority, DeviceKey, ServerCertificate, RevokedCertificate: Sized);
implements!(Certificate, DeviceIdentity: Clone + Debug + Eq);
implements!(RequestedKey, VerifiedDevice: Clone + Debug);
implements!(DeviceVerifier: Debug + Default);
implements!(AuthorityError: Error + From<rcgen::Error>);
implements!(RequestError: Error + Eq);
implements!(VerifyError: Error + Copy + Eq);

const DOMAIN: &str = "id.example.com";
const LIFE: Duration = Duration::from_secs(86_400);

#[test]
fn a_device_gets_a_certificate_that_verifies() -> anyhow::Result<()> {
    let now = Timestamp::from_seconds(1_700_000_000);
    let root: Result<Authority, AuthorityError> = Authority::root("Root", now, LIFE * 3);
    let root = root?;
    let made = root.intermediate("Intermediate", now, LIFE * 2)?;
    let intermediate = Authority::from_pem(&made.certificate().pem(), &made.key_pem())?;

    let key = DeviceKey::from_pem(&DeviceKey::generate()?.to_pem())?;
    let requested: Result<RequestedKey, RequestError> = RequestedKey::from_csr(&key.csr()?);
    let requested = requested?;
    let device = DeviceIdentity {
        tenant_id: "wallet".parse()?,
        device_type: DeviceType::Pos,
        device_id: "device_1".parse()?,
        owner: None::<UserId>,
    };
    assert!(is_trust_domain(DOMAIN));
    assert_eq!(device.uri(DOMAIN), "spiffe://id.example.com/tenant/wallet/device/pos/device_1");
    assert_eq!(DeviceIdentity::from_uri(&device.uri(DOMAIN), DOMAIN), Some(device.clone()));

    let leaf: Certificate = intermediate.issue_device(&requested, &device, DOMAIN, now, LIFE)?;
    let fingerprints: [String; 2] = [leaf.key_fingerprint()?, requested.fingerprint()];
    assert_eq!(fingerprints, [key.fingerprint(), key.fingerprint()]);
    assert_eq!((leaf.not_before(), leaf.not_after()), (now - BACKDATE, now + LIFE));
    let copy = Certificate::from_der(leaf.der())?;
    let digests: ([u8; 32], String) = (copy.sha256(), copy.fingerprint());
    assert_eq!(digests, (leaf.sha256(), leaf.fingerprint()));
    assert_eq!(Certificate::from_pem(leaf.pem().as_bytes())?, leaf);

    let (roots, intermediates) = (vec![root.certificate().pem()], vec![intermediate.certificate().pem()]);
    let verifier = DeviceVerifier::new(&DeviceTrust { trust_domain: DOMAIN.to_owned(), roots, intermediates })?;
    let VerifiedDevice { identity, validity, .. } = verifier.verify(&leaf, now)?;
    assert_eq!((identity, Validity::check(validity, now)), (device, Ok(())));
    let late = now + LIFE + BACKDATE;
    assert_eq!(verifier.verify(&leaf, late).err(), Some(VerifyError::Expired));
    let _: VerifiedDevice = verifier.verify_ignoring_dates(&leaf, late)?;

    let revoked = RevokedCertificate { serial: leaf.serial().to_owned(), at: now, on_hold: false };
    let crl: Vec<u8> = intermediate.crl(&[revoked], now, LIFE)?;
    assert!(crl_pem(&crl).starts_with("-----BEGIN X509 CRL"));

    let ServerCertificate { chain, key } = intermediate.issue_server(&[DOMAIN.to_owned()], now, LIFE)?;
    let server = ServerCertificate { chain, key };
    let chain: Vec<Certificate> = Certificate::all_from_pem(server.chain.as_bytes())?;
    let bundle: Vec<u8> = certs_only(&chain)?;
    assert!(bundle.len() > chain[0].der().len() && server.key.contains("PRIVATE KEY"));
    Ok(())
}

#[test]
fn errors_are_told_apart() {
    match Certificate::from_der(b"junk").unwrap_err() {
        AuthorityError::NotACertificate => {}
        AuthorityError::NotAnAuthority | AuthorityError::KeyMismatch => panic!("not the right CA"),
        AuthorityError::Expired | AuthorityError::Random => panic!("cannot sign"),
        AuthorityError::Build(error) => panic!("{}", rcgen::Error::to_string(&error)),
    }
    match RequestedKey::from_csr("junk").unwrap_err() {
        RequestError::Malformed => {}
        RequestError::RsaSize(bits) => panic!("{} bytes", bits / 8_usize),
        RequestError::PrivateKey | RequestError::UnsupportedKey => panic!("a bad key"),
        RequestError::UnsupportedSignature | RequestError::BadSignature => panic!("a bad signature"),
    }
    let stranger = Authority::root("Stranger", Timestamp::now(), LIFE).unwrap();
    match DeviceVerifier::default().verify(stranger.certificate(), Timestamp::now()).unwrap_err() {
        VerifyError::Untrusted | VerifyError::WrongUsage | VerifyError::NoIdentity => {}
        VerifyError::Expired | VerifyError::NotYetValid => panic!("its dates are good"),
    }
}
