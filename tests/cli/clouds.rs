//! moto and Azurite, which `.ci/servers` starts on loopback.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::buckets::with_only;
use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::noise;

const CURL: &str = "curl --noproxy '*' -sSf -o /dev/null -X PUT";

/// `bucket`, with a store and a large archive, and the URL of the server that `variable` names.
fn prepared(variable: &str) -> Option<(Sandbox, String)> {
    let sandbox = Sandbox::new();
    sandbox.write("bucket/a.kiss", archive(&[("large", noise(1, 5 << 20)), ("small", b"text".into())]));
    sandbox.ok("cp -r fixtures/atbak/key/store bucket; cp fixtures/atbak/key/exported.json .");
    let is_there =
        sandbox.has(&format!("{variable}, as .ci/servers sets it"), &format!("[[ ${variable} = http://127.0.0.1:* ]]"));
    is_there.then(|| (sandbox, std::env::var(variable).unwrap()))
}

fn restores(sandbox: &Sandbox, variables: &str, root: &str) {
    let line = format!(
        "rm -rf out; fmtx extract {root}/store --key-file exported.json -C out && fmtx cat {root}/a.kiss large --key-file exported.json"
    );
    assert!(with_only(variables, sandbox, &line).exits(0).says_nothing().stdout == noise(1, 5 << 20));
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
}

#[test]
fn s3_as_moto_has_it() {
    let Some((sandbox, url)) = prepared("FMTX_TEST_S3") else { return };
    let (name, put) =
        (format!("test{}", std::process::id()), format!("{CURL} --aws-sigv4 aws:amz:us-east-1:s3 -u dummy:dummy"));
    sandbox.ok(&format!(
        "set -e; cd bucket; {put} {url}/{name}; {put} {url}/{name}/store/; for f in $(find . -type f -printf '%P '); do \
         {put} -T $f {url}/{name}/$f; done; {put} -H 'x-amz-storage-class: GLACIER' -T a.kiss {url}/{name}/cold"
    ));
    let variables = format!("AWS_ENDPOINT_URL={url} AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy");
    restores(&sandbox, &variables, &format!("s3://{name}"));
    with_only(&variables, &sandbox, &format!("fmtx list s3://{name}/cold")).exits(3).says("cold storage");
    sandbox.ok(&format!("{put} -d x {url}/{name}/store/a//b"));
    let list = format!("fmtx list s3://{name}/store --key-file exported.json | wc -l");
    with_only(&variables, &sandbox, &list).exits(0).prints("13\n").says("passed over 1 key").says("store/a//b");
    with_only(&variables, &sandbox, "fmtx list s3://absent").exits(3).says("no such bucket");
}

#[test]
fn azure_as_azurite_has_it() {
    let Some((sandbox, url)) = prepared("FMTX_TEST_AZURE") else { return };
    let signed = r"printf 'dummy\nrwlc\nb\nsco\n\n2099-01-01T00:00:00Z\n\n\n2019-12-12\n' | openssl dgst -sha256 -hmac dummykey -binary";
    let signature =
        STANDARD.encode(sandbox.ok(signed).stdout).replace('+', "%2B").replace('/', "%2F").replace('=', "%3D");
    let sas = format!("sv=2019-12-12&ss=b&srt=sco&sp=rwlc&se=2099-01-01T00%3A00%3A00Z&sig={signature}");
    let name = format!("test{}", std::process::id());
    sandbox.ok(&format!(
        "set -e; cd bucket; {CURL} '{url}/{name}?restype=container&{sas}'; for f in $(find . -type f -printf '%P '); do \
         {CURL} -H 'x-ms-blob-type: BlockBlob' -T $f {url}/{name}/$f'?{sas}'; done"
    ));
    let (root, key, endpoint) =
        (format!("az://{name}"), STANDARD.encode("dummykey"), format!("AZURE_STORAGE_ENDPOINT={url}"));
    let account = format!("{endpoint} AZURE_STORAGE_ACCOUNT=dummy");
    restores(&sandbox, &format!("{account} AZURE_STORAGE_KEY={key}"), &root);
    restores(&sandbox, &format!("{account} AZURE_STORAGE_SAS_TOKEN='?{sas}'"), &root);
    restores(
        &sandbox,
        &format!("AZURE_STORAGE_CONNECTION_STRING='AccountName=dummy;AccountKey={key};BlobEndpoint={url};'"),
        &root,
    );

    let mut export: serde_json::Value = serde_json::from_slice(&sandbox.read("exported.json")).unwrap();
    let definition = &mut export["storage-definitions"]["demo"];
    definition["provider"] = "azure_blobs".into();
    definition["driver"] =
        serde_json::json!({"key": "dummy", "secret": STANDARD.encode(format!("K={}", hex::encode(&key)))});
    sandbox.ok("rm -f exported.json");
    restores(sandbox.write("exported.json", export.to_string()), &endpoint, &root);

    sandbox.ok(&format!("{CURL} -H 'x-ms-blob-type: BlockBlob' -d x '{url}/{name}/store/a%09b?{sas}'"));
    let list = format!("fmtx list {root}/store --key-file exported.json");
    with_only(&endpoint, &sandbox, &format!("{list} | wc -l")).exits(0).prints("13\n").says("passed over 1 key");
    with_only(&endpoint, &sandbox, &format!("{list} --anonymous")).exits(4).says("not public");

    let wrong = format!("{account} AZURE_STORAGE_SAS_TOKEN='{}'", sas.replace("sig=", "sig=AAAA"));
    let refused = with_only(&wrong, &sandbox, &format!("fmtx list {root}/store")).exits(4).says("AZURE_STORAGE_KEY");
    assert!(!refused.stderr.contains("sig="));
    sandbox.ok(&format!("{CURL} -H 'x-ms-access-tier: Archive' '{url}/{name}/a.kiss?comp=tier&{sas}'"));
    with_only(&format!("{account} AZURE_STORAGE_KEY={key}"), &sandbox, &format!("fmtx list {root}/a.kiss"))
        .exits(3)
        .says("cold storage");
}
