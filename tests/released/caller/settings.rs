use std::fmt::Debug;
use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use gatepass_settings::{
    ByteSize, Error, LogFormat, Period, Source, TrustedProxies, decode_text, read_text, start_log, write_private,
    write_public,
};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tracing::level_filters::LevelFilter;

implements!(Error: std::error::Error);
implements!(Source: Clone + Debug);
implements!(LogFormat: Copy + Debug + Default + Eq + FromStr<Err = &'static str>);
implements!(TrustedProxies: Clone + Debug + Default + Eq + DeserializeOwned + TryFrom<Vec<String>, Error = String>);
implements!(Period, ByteSize: Copy + Debug + Eq + DeserializeOwned);
implements!(Period: Ord);

#[derive(Deserialize)]
struct Own {
    wait: Period,
    size: ByteSize,
    proxies: TrustedProxies,
    secret: String,
}

#[test]
fn a_program_reads_settings_of_its_own() -> anyhow::Result<()> {
    const TEXT: &str = "wait = '1m'\nproxies = ['10.0.0.0/8']\nsecret_file = 'secret'";
    const MINUTE: Period = Period::seconds(60);
    let folder = tempfile::tempdir()?;
    let (file, secret) = (folder.path().join("own.toml"), folder.path().join("secret"));
    let written: io::Result<()> = write_public(&file, TEXT).and(write_private(&secret, b"hush\n"));
    written?;
    let texts: [io::Result<String>; 2] = [read_text(&file), decode_text(TEXT.as_bytes())];
    assert_eq!(texts.map(Result::unwrap), [TEXT, TEXT]);

    let opened: Result<Source, Error> = Source::open(Some(file.as_path()));
    let source = opened?.with_environment([("GATEPASS_SIZE".to_owned(), "1KiB".to_owned())]);
    assert_eq!((source.variable("GATEPASS_SIZE"), source.text()), (Some("1KiB"), TEXT));
    let resolved: PathBuf = source.resolve(Path::new("secret"));
    assert_eq!((resolved, source.name()), (secret, file.display().to_string()));
    let keys: Result<Vec<String>, Error> = Source::from_text("one = 1").top_level_keys();
    assert_eq!(keys?, ["one"]);

    let own: Result<Own, Error> = source.parse::<Own>();
    let Own { wait: Period(wait), size, proxies, secret } = own?;
    assert_eq!((wait, Period(wait)), (Duration::from_secs(60), MINUTE));
    assert_eq!((size, size.0, secret.as_str()), (ByteSize(1024), 1024_u64, "hush"));
    let proxy = IpAddr::from([10, 0, 0, 1]);
    assert!(proxies.contains(proxy));
    assert_eq!(proxies.caller(proxy, [b"192.0.2.1".as_slice()].into_iter()), IpAddr::from([192, 0, 2, 1]));
    Ok(())
}

#[test]
fn the_log_starts() {
    assert_eq!(["text", "json"].map(str::parse), [Ok(LogFormat::Text), Ok(LogFormat::Json)]);
    start_log(LevelFilter::ERROR, LogFormat::Text);
    assert_eq!(LevelFilter::current(), LevelFilter::ERROR);
}
