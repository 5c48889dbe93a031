//! What real servers and ATBU's exports do that their documents do not lead one to expect. All servers are on loopback.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::buckets::{KEYED, flat_store, serve, store_of, with_only};
use crate::sandbox::{Run, Sandbox};
use crate::support::bucket::{Conduct, Request};

const COLD: Conduct = Conduct::Refuse(403, "InvalidObjectState");

/// Runs `command` on the fixture store, in a bucket that behaves as `conduct` says.
fn on_store(command: &str, conduct: impl Fn(&Request) -> Conduct + Send + Sync + 'static) -> Run {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", conduct);
    with_only(&bucket.variables(), &sandbox, &format!("fmtx {command} s3://b {KEYED}"))
}

fn for_downloads(conduct: Conduct) -> impl Fn(&Request) -> Conduct {
    move |request| if request.key.is_empty() { Conduct::Answer } else { conduct }
}

fn is_one_message(run: &Run) -> bool {
    run.stderr.matches("fmtx: ").count() == 1 && !run.stderr.contains("lost")
}

fn write_export(sandbox: &Sandbox, provider: &str, bucket: &str, driver: Value) {
    let recorded: Value = serde_json::from_slice(&sandbox.read("fixtures/atbak/key/exported.json")).unwrap();
    let encryption = &recorded["storage-definitions"]["demo"]["encryption"];
    let definition = json!({"provider": provider, "container": bucket, "driver": driver, "encryption": encryption});
    sandbox.write("export", json!({"storage-definitions": {"store": definition}}).to_string());
}

fn encoded(secret: &str) -> String {
    STANDARD.encode(format!("K={}", hex::encode(secret)))
}

#[test]
#[ignore = "slow"]
fn an_outage_and_a_slow_listing_are_waited_for() {
    const WAIT: Duration = Duration::from_secs(11);
    let began = OnceLock::new();
    let outage = move |request: &Request| {
        let since = if request.key.ends_with("atbake") { Some(began.get_or_init(Instant::now)) } else { began.get() };
        if since.is_some_and(|since| since.elapsed() < WAIT) { Conduct::HangUp } else { Conduct::Answer }
    };
    let slow = |request: &Request| {
        if request.key.is_empty() && request.turn == 1 {
            std::thread::sleep(WAIT);
        }
        // A fourth page would be the first one asked for again.
        if request.key.is_empty() && request.turn > 3 { Conduct::Refuse(400, "Impatient") } else { Conduct::Answer }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| on_store("verify", outage).exits(0).says_nothing().shows("37 intact"));
        on_store("verify", slow).exits(0).says_nothing().shows("37 intact");
    });
}

#[test]
fn downloads_that_are_all_refused_are_one_message_and_no_loss() {
    for command in ["extract -C out", "list", "verify", "extract -r -C out", "export", "snapshots"] {
        let run = on_store(command, for_downloads(Conduct::Refuse(403, "AccessDenied")));
        assert!(is_one_message(&run.exits(4).says("every download is refused")), "{command}");
    }
}

#[test]
fn a_cap_that_is_reached_halfway_ends_the_restore_with_one_message() {
    let sandbox = Sandbox::new();
    store_of(&sandbox, &[999; 150]);
    let downloads = AtomicUsize::new(0);
    let bucket = serve(&sandbox, "s", move |request| {
        let is_capped = !request.key.is_empty() && downloads.fetch_add(1, SeqCst) >= 60;
        if is_capped { Conduct::Refuse(403, "AccessDenied") } else { Conduct::Answer }
    });
    let run = with_only(&bucket.variables(), &sandbox, "fmtx extract s3://b --key-file key -C out");
    let run = run.exits(4).says("cap on downloads").says("--skip-existing");
    assert!(is_one_message(&run) && sandbox.names("out").len() > 9, "{}", run.stderr);
}

#[test]
fn a_history_in_cold_storage_is_to_be_thawed_and_no_older_backup_stands_in() {
    let sandbox = flat_store();
    let histories: Vec<_> = sandbox.names("flat").into_iter().filter(|name| name.ends_with("inf")).collect();
    let run = |cold: &[String], command: &str| {
        let cold = cold.to_vec();
        on_store(command, move |request| if cold.contains(&request.key) { COLD } else { Conduct::Answer })
    };
    for cold in [&histories[2..], &histories[..]] {
        for command in ["list", "extract -C out", "list --snapshot all", "list --snapshot latest"] {
            let run = run(cold, command).exits(3).prints("").says("cold storage").says("thaw");
            assert!(is_one_message(&run), "{}", run.stderr);
        }
    }
    let older = run(&histories[2..], "list --snapshot 2").exits(0).says("warning: ").says("cold storage");
    assert_eq!(older.text(), on_store("list --snapshot 2", |_| Conduct::Answer).text());
    let said = run(&histories[2..], "verify").exits(3).says("thaw").shows("0 damaged").stderr;
    assert!(!said.contains("lost") && said.matches("the history of the backup of").count() == 1, "{said}");
    // A rule that freezes old objects leaves the newest history, which has every backup.
    run(&histories[..2], "extract -C out").exits(0).says_nothing();
    run(&histories[..2], "verify").exits(0).says("not checked; it lies in cold storage").shows("37 intact");
}

#[test]
fn a_wrong_clock_is_named() {
    const AZURE: &str =
        "<Error><Code>AuthenticationFailed</Code><Detail>Request date header too old: 'x'</Detail></Error>";
    for conduct in [Conduct::Refuse(403, "RequestTimeTooSkewed"), Conduct::Fail(403, AZURE)] {
        assert!(is_one_message(&on_store("list", move |_| conduct).exits(4).says("set its clock")));
    }
    let dated = Conduct::WithHeaders(true, "Date: Mon, 01 Jan 2024 00:00:00 GMT\r\n");
    on_store("list", move |_| dated).exits(4).says("credentials are refused").says("first set this computer's clock");
    assert!(!on_store("list", |_| Conduct::Refuse(403, "AccessDenied")).exits(4).stderr.contains("clock"));
}

#[test]
fn a_region_that_only_the_body_names_is_followed() {
    const MALFORMED: &str = "<Error><Code>AuthorizationHeaderMalformed</Code><Region>garage</Region></Error>";
    let conduct = |request: &Request| {
        if request.authorization.contains("/garage/") { Conduct::Answer } else { Conduct::Fail(400, MALFORMED) }
    };
    on_store("verify", conduct).exits(0).says_nothing().shows("37 intact");
}

#[test]
fn a_header_that_is_not_ascii_costs_nothing() {
    const LINES: &str = "Content-Disposition: attachment; filename=\"café\"\r\nx-amz-meta-name: 日本\r\nx-amz-meta-né: 1\r\n\
                         Last-Modified: jeu., 01 févr. 2024 00:00:00 GMT\r\nETag: \"é\"\r\n";
    on_store("verify", |_| Conduct::WithHeaders(false, LINES)).exits(0).says_nothing().shows("37 intact");
}

#[test]
fn a_key_that_cannot_be_asked_for_costs_only_itself_wherever_a_page_ends() {
    let sandbox = flat_store();
    sandbox.ok(r"for n in {0..9} a b; do echo text > flat/$n$'\t'; done");
    for conduct in [Conduct::Answer, Conduct::GiveNoToken] {
        let bucket =
            serve(&sandbox, "flat", move |request| if request.key.is_empty() { conduct } else { Conduct::Answer });
        let run = with_only(&bucket.variables(), &sandbox, &format!("fmtx extract s3://b {KEYED} -C out --overwrite"));
        assert!(is_one_message(&run.exits(0).says("warning: s3://b: passed over 12 keys")));
        sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
    }
}

#[test]
fn anonymous_sends_no_credentials_to_any_cloud() {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", |request| {
        if request.authorization.is_empty() { Conduct::Answer } else { Conduct::Refuse(403, "InvalidAccessKeyId") }
    });
    let variables = format!("{} STORAGE_EMULATOR_HOST=127.0.0.1:{}", bucket.variables(), bucket.port);
    for line in ["verify s3://b", "verify gs://b", "detect s3://b"] {
        with_only(&variables, &sandbox, &format!("fmtx {line} {KEYED} --anonymous")).exits(0).says_nothing();
    }
    with_only(&variables, &sandbox, "fmtx list gs://b").exits(4).says("--anonymous");
    on_store("list --anonymous", |_| Conduct::Refuse(403, "AccessDenied")).exits(4).says("not public");
}

#[test]
fn the_plain_secret_of_an_old_export_is_taken_and_a_damaged_one_is_not() {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", |_| Conduct::Answer);
    for (secret, code) in [("dummysecret", 0), ("K=6475x", 4)] {
        write_export(&sandbox, "s3", "b", json!({"key": "OLD", "secret": STANDARD.encode(secret)}));
        let variables = format!("AWS_ENDPOINT_URL=http://127.0.0.1:{}", bucket.port);
        with_only(&variables, &sandbox, "fmtx list s3://b --key-file export").exits(code);
        assert_eq!(bucket.requests().iter().any(|request| request.authorization.contains("=OLD/")), code == 0);
    }
}

#[test]
fn googles_export_names_a_file_or_a_variable_and_an_absent_file_is_named() {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", |_| Conduct::Answer);
    let list = |kind: &str, secret: &str, variables: &str| {
        write_export(&sandbox, "google_storage", "b", json!({"secret": encoded(secret), "password_type": kind}));
        let variables = format!("STORAGE_EMULATOR_HOST=127.0.0.1:{} {variables}", bucket.port);
        with_only(&variables, &sandbox, "fmtx list gs://b --key-file export")
    };
    list("filename", r"C:\old-pc\account.json", "").exits(4).says("old-pc").says("which the export names");
    list("envvar", "ACCOUNT", "").exits(4).says("the variable ACCOUNT, which is not set");
    list("envvar", "ACCOUNT", "ACCOUNT=gone.json").exits(4).says("gone.json");
    list("filename", "x", "GOOGLE_APPLICATION_CREDENTIALS=gone.json").exits(4).says("gone.json");
    assert!(!list("filename", "x", "GOOGLE_SERVICE_ACCOUNT='{hunter2}'").exits(4).stderr.contains("hunter2"));
    assert!(bucket.requests().is_empty());
    if sandbox.has_program("openssl") {
        let account = json!({"private_key": sandbox.ok("openssl genrsa 2048").text(), "private_key_id": "1",
            "client_email": "dummy@example.invalid"});
        sandbox.write("account", account.to_string());
        list("filename", "account", "").exits(0).says_nothing();
        list("envvar", "ACCOUNT", "ACCOUNT=account").exits(0).says_nothing();
    }
}

#[test]
fn an_export_with_a_private_host_makes_no_connection_without_an_endpoint() {
    // The empty network namespace has not even loopback.
    const WATCHED: &str = "unshare -n strace -f -qq -o calls -e trace=socket,connect,sendto";
    let sandbox = Sandbox::new();
    if !sandbox.has("root and strace", &format!("{WATCHED} true")) {
        return;
    }
    let driver = json!({"key": "dummy", "secret": encoded("dummy"), "host": "127.0.0.1", "port": 9000, "secure": ""});
    for (provider, arguments, variables, advice) in [
        ("s3", "s3://b", "", "AWS_ENDPOINT_URL=http://127.0.0.1:9000"),
        ("s3", "s3://renamed", "", "AWS_ENDPOINT_URL="),
        ("s3", "s3://b --anonymous", "", "AWS_ENDPOINT_URL="),
        ("s3", "s3://b", "AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy", "AWS_ENDPOINT_URL="),
        ("azure_blobs", "az://b", "", "AZURE_STORAGE_ENDPOINT=http://127.0.0.1:9000/dummy"),
        ("google_storage", "gs://b", "", "STORAGE_EMULATOR_HOST="),
    ] {
        write_export(&sandbox, provider, "b", driver.clone());
        let line = format!("{WATCHED} fmtx list {arguments} --key-file export");
        with_only(variables, &sandbox, &line).exits(2).says(advice);
        assert!(!String::from_utf8(sandbox.read("calls")).unwrap().contains("AF_INET"), "{arguments}");
    }
    // The watch does see a connection.
    let line = format!("{WATCHED} timeout 1 fmtx list gs://b --anonymous");
    with_only("STORAGE_EMULATOR_HOST=127.0.0.1:9000", &sandbox, &line);
    assert!(String::from_utf8(sandbox.read("calls")).unwrap().contains("AF_INET"));
}

#[test]
fn an_export_as_the_input_gives_the_command_that_restores_its_store() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp fixtures/atbak/cloud/exported.json cloud; cp fixtures/atbak/key/exported.json disk");
    for command in ["list", "extract", "verify", "detect"] {
        sandbox.sh(&format!("fmtx {command} cloud")).exits(3).says("fmtx extract s3://demo-bucket --key-file cloud");
    }
    sandbox.sh("fmtx list disk").exits(3).says("fmtx extract FOLDER --key-file disk");
    write_export(&sandbox, "azure_blobs", "box", json!({}));
    sandbox.sh("iconv -t UTF-16 export > wide; fmtx list wide").exits(3).says("az://box --key-file wide");
}
