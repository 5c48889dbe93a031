//! Buckets that misbehave. Every run has a loopback endpoint and dummy credentials, and nothing else in its environment.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history};
use crate::support::bucket::{Bucket, Conduct, Request, Setup};
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::sweep::sampled;

pub const KEYED: &str = "--key-file fixtures/atbak/key/exported.json";

pub fn with_only(variables: &str, sandbox: &Sandbox, line: &str) -> Run {
    sandbox.write("line", line).sh(&format!("env -i \"PATH=$PATH\" {variables} bash -o pipefail line"))
}

pub fn serve(sandbox: &Sandbox, folder: &str, conduct: impl Fn(&Request) -> Conduct + Send + Sync + 'static) -> Bucket {
    Bucket::serve(sandbox.path(folder), Setup { page: 7, delay: Duration::ZERO }, conduct)
}

pub fn flat_store() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir flat; cp fixtures/atbak/key/store/??/* flat");
    sandbox
}

/// Files `f0`, `f1` and so on, of these sizes, with the history in the clear.
pub fn store_of(sandbox: &Sandbox, sizes: &[usize]) -> Vec<Row> {
    let file = |(number, &size)| {
        Row::stored(&sandbox.path("s"), 0, &format!("/f{number}"), &noise(number, size), Form::ENCRYPTED)
    };
    let rows: Vec<_> = (0..).zip(sizes).map(file).collect();
    sandbox.write(format!("s/{HISTORY}"), json_history(&[&rows]));
    rows
}

#[test]
fn one_listing_the_history_and_each_wanted_object_once() {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", |_| Conduct::Answer);
    with_only(&bucket.variables(), &sandbox, &format!("fmtx extract s3://b {KEYED} -C out")).exits(0).says_nothing();
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
    let (pages, objects): (Vec<_>, Vec<_>) = bucket.requests().into_iter().partition(|request| request.key.is_empty());
    assert!(objects.iter().all(|request| request.turn == 1 && request.method == "GET"));
    assert_eq!((pages.len(), objects.iter().filter(|request| request.key.ends_with("inf")).count()), (3, 1));
    with_only(&bucket.variables(), &sandbox, &format!("fmtx list s3://b/ {KEYED} | wc -l")).prints("13\n");
    assert_eq!(bucket.requests().len(), 4);
}

/// Answers for none of the keys that `is_held` before four of them have been asked for.
fn wanting_company(is_held: impl Fn(&str) -> bool) -> impl Fn(&Request) -> Conduct {
    let waiting = AtomicUsize::new(0);
    move |request| {
        if is_held(&request.key) {
            waiting.fetch_add(1, SeqCst);
            let deadline = Instant::now() + Duration::from_secs(30);
            while waiting.load(SeqCst) < 4 {
                if Instant::now() > deadline {
                    return Conduct::Refuse(404, "AskedAlone");
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        Conduct::Answer
    }
}

#[test]
fn the_names_of_a_store_without_a_history_are_fetched_many_at_a_time() {
    let sandbox = Sandbox::new();
    let mut names: Vec<_> = store_of(&sandbox, &[1; 40]).into_iter().filter_map(|row| row.object).collect();
    names.sort();
    // The first is opened alone, to prove the key.
    let bucket = serve(&sandbox, "s", wanting_company(move |key| names[1..].iter().any(|name| key.ends_with(name))));
    let list = "fmtx list s3://b --no-history --key-file key | wc -l";
    with_only(&bucket.variables(), &sandbox, list).exits(0).prints("40\n");
}

#[test]
fn a_search_sniffs_many_objects_at_a_time() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir d; for n in {1..100}; do echo text > d/$n.txt; done").says_nothing();
    sandbox.write("d/a.kiss", archive(&[("f", "content")]));
    let bucket = serve(&sandbox, "d", wanting_company(|key| key.ends_with(".txt")));
    let detect = "fmtx detect -r s3://b | cut -d ' ' -f 1,2";
    with_only(&bucket.variables(), &sandbox, detect).exits(0).says_nothing().prints("s3://b/a.kiss: kiss\n");
}

#[test]
fn a_prefix_an_object_or_a_path_inside_one_is_the_input() {
    let sandbox = Sandbox::new();
    let bucket = serve(&sandbox, "fixtures", |_| Conduct::Answer);
    let run = |line: &str| with_only(&bucket.variables(), &sandbox, line);
    for (input, command) in [
        ("ebakup/storage", "list -l"),
        ("ebakup/storage/db", "verify"),
        ("ebakup/storage/db/2024/02-29T08_00", "verify"),
        ("sample.mdv/stock_dbf", "cat"),
        ("stored", "list -r"),
    ] {
        run(&format!(
            "cmp <(fmtx {command} fixtures/{input}) <(fmtx {command} s3://b/{input}) && fmtx {command} s3://b/{input}"
        ))
        .exits(0);
    }
    run("fmtx detect s3://b/sample.kiss").exits(0).shows("s3://b/sample.kiss: kiss");
    run("fmtx list s3://b/sample").exits(3).says("s3://b/sample: no object has that key");
}

#[test]
fn a_large_object_is_read_by_ranges_and_streamed() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..40).map(|number| (format!("f{number}"), noise(number, 1 << 20))).collect();
    store_of(sandbox.write("s/a.kiss", archive(&files)), &[40 << 20]);
    let bucket = serve(&sandbox, "s", |_| Conduct::Answer);
    let fetched = |line: &str, expected: &[u8]| {
        assert!(with_only(&bucket.variables(), &sandbox, line).exits(0).stdout == expected);
        let requests: Vec<_> = bucket.requests().into_iter().filter(|request| request.method == "GET").collect();
        (requests.len(), requests.iter().map(|request| request.bytes).sum::<u64>() >> 20)
    };
    assert!(fetched("fmtx cat s3://b/a.kiss f17", &files[17].1).1 < 4);
    let (requests, megabytes) = fetched("TMPDIR=/absent fmtx cat s3://b --key-file key", &noise(0, 40 << 20));
    assert!(requests < 10 && megabytes == 40, "{requests} {megabytes}");
    with_only(&bucket.variables(), &sandbox, "fmtx extract s3://b/a.kiss -C out").exits(0);
    assert!(sandbox.files("out") == files.into_iter().collect());
}

#[test]
fn throttling_and_bodies_that_stop_are_tried_again() {
    let sandbox = Sandbox::new();
    store_of(&sandbox, &[9, 99_999, 3 << 20]);
    let conducts = [
        Conduct::Answer,
        Conduct::Refuse(503, "SlowDown"),
        Conduct::StopHalfway,
        Conduct::HangUp,
        Conduct::Refuse(500, "Oops"),
    ];
    let bucket = serve(&sandbox, "s", move |request| conducts[request.turn % conducts.len()]);
    with_only(&bucket.variables(), &sandbox, "fmtx verify s3://b --key-file key")
        .exits(0)
        .shows("3 intact")
        .says_nothing();
}

#[test]
fn an_object_that_stays_unreadable_or_is_cold_costs_only_its_file() {
    let sandbox = Sandbox::new();
    let names: Vec<_> = store_of(&sandbox, &[999; 5]).into_iter().map(|row| row.object.unwrap()).collect();
    let conducts = [Conduct::Refuse(403, "InvalidObjectState"), Conduct::Refuse(403, "AccessDenied"), Conduct::HangUp];
    let bucket = serve(&sandbox, "s", move |request| {
        let place = names.iter().position(|name| request.key.ends_with(name));
        place.and_then(|place| conducts.get(place).copied()).unwrap_or(Conduct::Answer)
    });
    let run = with_only(&bucket.variables(), &sandbox, "fmtx extract s3://b --key-file key -C out").exits(1);
    run.says("cold storage").says("403 (AccessDenied)").says("lost        3 files");
    assert_eq!(sandbox.names("out"), ["f3", "f4"]);
    assert!(bucket.requests().iter().all(|request| request.turn <= 9));
}

#[test]
#[ignore = "slow"]
fn a_network_that_is_gone_is_one_message_and_the_restore_resumes() {
    for (conduct, code, words) in
        [(Conduct::HangUp, 3, "--skip-existing"), (Conduct::Refuse(400, "ExpiredToken"), 4, "refused")]
    {
        let (sandbox, left) = (Sandbox::new(), Arc::new(AtomicUsize::new(60)));
        store_of(&sandbox, &[999; 150]);
        let counter = left.clone();
        let bucket = serve(&sandbox, "s", move |_| {
            if counter.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_ok() {
                Conduct::Answer
            } else {
                conduct
            }
        });
        let extract = "fmtx extract s3://b --key-file key -C out --skip-existing";
        let run = with_only(&bucket.variables(), &sandbox, extract).exits(code).says(words);
        assert_eq!(run.stderr.matches("fmtx: ").count(), 1, "{}", run.stderr);
        let restored = sandbox.names("out").len();
        left.store(usize::MAX, SeqCst);
        bucket.requests();
        with_only(&bucket.variables(), &sandbox, extract).exits(0).says_nothing();
        let fetched = bucket.requests().iter().filter(|request| request.key.ends_with("atbake")).count();
        assert!(restored > 9 && fetched <= 151 - restored && sandbox.names("out").len() == 150);
    }
}

#[test]
fn without_credentials_no_connection_is_made() {
    let (sandbox, listener) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}", listener.local_addr().unwrap());
    // As a proxy it would also get whatever was meant for another host.
    let variables =
        ["AWS_ENDPOINT_URL", "AZURE_STORAGE_ENDPOINT", "STORAGE_EMULATOR_HOST", "ALL_PROXY", "AWS_METADATA_ENDPOINT"];
    let variables =
        variables.map(|name| format!("{name}={url}")).join(" ") + " AWS_ACCESS_KEY_ID=half AZURE_STORAGE_ACCOUNT=half";
    for (scheme, words) in
        [("s3", "AWS_SECRET_ACCESS_KEY"), ("az", "AZURE_STORAGE_KEY"), ("gs", "GOOGLE_APPLICATION_CREDENTIALS")]
    {
        with_only(&variables, &sandbox, &format!("fmtx list {scheme}://b {KEYED}")).exits(4).says(words);
    }
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn an_export_gives_credentials_but_no_endpoint_and_s3_gives_the_region() {
    let sandbox = Sandbox::new();
    let bucket = serve(&sandbox, "fixtures/atbak/cloud/bucket", |request| match &request.authorization {
        signed if !signed.contains("Credential=DUMMYKEY/") => Conduct::Refuse(403, "InvalidAccessKeyId"),
        signed if !signed.contains("/eu-north-1/") => Conduct::MovedTo("eu-north-1"),
        _ => Conduct::Answer,
    });
    let verify = "fmtx verify s3://b --key-file - < fixtures/atbak/cloud/exported.json";
    with_only(&format!("AWS_ENDPOINT_URL=http://127.0.0.1:{}", bucket.port), &sandbox, verify)
        .exits(0)
        .shows("0 damaged");
    bucket.requests();
    let refused = with_only(&bucket.variables(), &sandbox, verify)
        .exits(4)
        .says("403 (InvalidAccessKeyId)")
        .says("AWS_ACCESS_KEY_ID");
    assert!(!refused.stderr.contains("dummysecret") && bucket.requests().len() == 1);
    for (variable, code) in [("AWS_ENDPOINT_URL=no-url", 2), ("AWS_REGION=a/b", 2), ("AWS_ACCESS_KEY_ID=$'a\\nb'", 4)] {
        with_only(&format!("{} {variable}", bucket.variables()), &sandbox, verify).exits(code);
    }
}

#[test]
fn google_takes_a_token_or_a_service_account_whose_file_names_no_endpoint() {
    let sandbox = flat_store();
    let bucket = serve(&sandbox, "flat", |request| match request.authorization.strip_prefix("Bearer ") {
        Some(token) if token == "dummy" || token.starts_with("ey") => Conduct::Answer,
        _ => Conduct::Refuse(401, "AuthenticationRequired"),
    });
    let verify = |variables: &str| {
        let variables = format!("STORAGE_EMULATOR_HOST=127.0.0.1:{} {variables}", bucket.port);
        with_only(&variables, &sandbox, &format!("fmtx verify gs://b {KEYED}"))
    };
    verify("GOOGLE_OAUTH_ACCESS_TOKEN=dummy").exits(0).shows("37 intact");
    verify("GOOGLE_OAUTH_ACCESS_TOKEN=other").exits(4);
    if sandbox.has_program("openssl") {
        let account = serde_json::json!({"type": "service_account", "private_key": sandbox.ok("openssl genrsa 2048").text(),
            "private_key_id": "1", "client_email": "dummy@example.invalid", "gcs_base_url": "http://127.0.0.1:1"});
        sandbox.write("account", account.to_string());
        verify("GOOGLE_APPLICATION_CREDENTIALS=account").exits(0);
        verify("GOOGLE_SERVICE_ACCOUNT=account").exits(0);
    }
}

/// Answers requests for objects, and treats those for a page of the listing as `conduct` says for their turn.
fn listing_as(sandbox: &Sandbox, conduct: impl Fn(usize) -> Conduct + Send + Sync + 'static) -> Bucket {
    serve(sandbox, "flat", move |request| if request.key.is_empty() { conduct(request.turn) } else { Conduct::Answer })
}

#[test]
fn a_listing_goes_on_from_its_last_key_wherever_a_page_ends() {
    let sandbox = flat_store();
    for page in 1..=sandbox.names("flat").len() {
        for conduct in [Conduct::Answer, Conduct::GiveNoToken, Conduct::KnowOnlyMarkers] {
            let conduct = move |request: &Request| if request.key.is_empty() { conduct } else { Conduct::Answer };
            let bucket = Bucket::serve(sandbox.path("flat"), Setup { page, delay: Duration::ZERO }, conduct);
            let verify = format!("fmtx verify s3://b {KEYED}");
            with_only(&bucket.variables(), &sandbox, &verify).exits(0).says_nothing().shows("37 intact");
        }
    }
}

#[test]
fn a_listing_that_cannot_be_had_whole_is_never_taken_for_the_bucket() {
    const WEB_PAGE: Conduct = Conduct::Reply("<html><body>Sign in to go on</body></html>");
    const CUT: Conduct = Conduct::Reply("<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>");
    let sandbox = flat_store();
    for (first, later, words) in [
        (Conduct::GiveFirstPage, Conduct::GiveFirstPage, "cuts its listing short"),
        (Conduct::Answer, CUT, "cuts its listing short"),
        (Conduct::Answer, WEB_PAGE, "reply is no listing"),
        (Conduct::Answer, Conduct::Reply(""), "reply is no listing"),
        (Conduct::Answer, Conduct::Reply("<Error><Code>InternalError</Code></Error>"), "reply is no listing"),
        (WEB_PAGE, WEB_PAGE, "reply is no listing"),
    ] {
        for command in ["extract -C out", "extract -r -C out", "verify", "detect -r"] {
            let bucket = listing_as(&sandbox, move |turn| if turn == 1 { first } else { later });
            with_only(&bucket.variables(), &sandbox, &format!("fmtx {command} s3://b {KEYED}")).exits(3).says(words);
            assert!(!sandbox.path("out").exists());
        }
    }
}

#[test]
fn the_end_of_an_object_may_lie_across_the_edge_of_a_range_at_any_byte() {
    let sandbox = Sandbox::new();
    // An object of up to 1 MiB is fetched whole, and a larger one in blocks of 256 KiB. Some 160 bytes precede the content.
    let sizes: Vec<_> = [1 << 20, 5 << 18].into_iter().flat_map(|edge| sampled(7, edge - 200..edge - 140)).collect();
    store_of(&sandbox, &sizes);
    let bucket = serve(&sandbox, "s", |_| Conduct::Answer);
    let verify = with_only(&bucket.variables(), &sandbox, "fmtx verify s3://b --key-file key");
    verify.exits(0).says_nothing().shows(&format!("{} intact", sizes.len()));
}

#[test]
#[ignore = "slow"]
fn a_store_in_a_package_is_fetched_about_once() {
    let sandbox = Sandbox::new();
    // It is larger than the blocks that are kept in memory, and its objects lie in another order than its files.
    store_of(&sandbox, &[100_000; 400]);
    sandbox.ok("mkdir b; tar cf b/p.tar s");
    if sandbox.has_program("zip") {
        sandbox.ok("zip -qr1 b/p.zip s");
    }
    let bucket = serve(&sandbox, "b", |_| Conduct::Answer);
    for name in sandbox.names("b") {
        let size = sandbox.path("b").join(&name).metadata().unwrap().len();
        // Without TMPDIR nothing is kept, so only the order of the reads saves a third pass.
        for (command, temporary, most) in
            [("extract -C out", ".", 1.5), ("export", ".", 1.5), ("verify", "absent", 2.2)]
        {
            let line =
                format!("rm -rf out; TMPDIR={temporary} fmtx {command} s3://b/{name} --key-file key > /dev/null");
            with_only(&bucket.variables(), &sandbox, &line).exits(0).says_nothing();
            let gets = bucket.requests().into_iter().filter(|request| request.method == "GET");
            let fetched: u64 = gets.map(|request| request.bytes).sum();
            assert!(fetched as f64 <= most * size as f64, "{command} {name}: {fetched} of {size}");
        }
    }
}

#[test]
fn a_disk_image_in_a_bucket_is_fetched_about_once() {
    let sandbox = Sandbox::new();
    let image = crate::disks::image("ntfs");
    sandbox.write("b/disk.img", &image);
    let bucket = serve(&sandbox, "b", |_| Conduct::Answer);
    with_only(&bucket.variables(), &sandbox, "fmtx extract s3://b/disk.img -C out").exits(0);
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    let requests = bucket.requests();
    let bytes: u64 = requests.iter().map(|request| request.bytes).sum();
    assert!(requests.len() <= 20 && bytes <= 2 * image.len() as u64, "{} requests, {bytes} bytes", requests.len());
}
