//! Keys from the keyring and from stdin.

use crate::sandbox::Sandbox;

const STORE: &str = "fixtures/atbak/key/store";
const KEY: &str = "jq -j '\"a:\" + .[\"storage-definitions\"][].encryption.key' fixtures/atbak/key/exported.json";

#[test]
fn the_key_comes_from_gnome_keyring_only_when_asked_for() {
    let sandbox = Sandbox::new();
    if !sandbox.has("gnome-keyring, as .ci/servers starts it", "test -n \"$FMTX_TEST_BUS\"") {
        return;
    }
    let on_bus = |line: &str| sandbox.sh(&format!("export DBUS_SESSION_BUS_ADDRESS=$FMTX_TEST_BUS; {line}"));
    on_bus(&format!("{KEY} | secret-tool store --label key service demo username ATBU-backup-enc-key")).exits(0);
    on_bus(&format!("fmtx verify --keyring {STORE}")).exits(0).shows("37 intact");
    on_bus(&format!("fmtx verify {STORE}")).exits(4).says("pass --keyring on").says("atbu creds export demo");
    on_bus(&format!("fmtx verify {STORE} --keyring=other")).exits(4).says("the keyring has no key for other");
    on_bus(&format!("mkdir flat; cp {STORE}/??/* flat; fmtx list flat")).exits(4).says("--keyring=NAME");
    on_bus("fmtx list flat --keyring").exits(4).says("under which name");
    on_bus("fmtx verify flat --keyring=Demo").exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn a_keyring_that_cannot_be_asked_says_why() {
    let sandbox = Sandbox::new();
    sandbox.write("bin/secret-tool", "#!/bin/sh\necho \"$@\" > asked; echo no bus >&2; exit 1");
    let verify = format!("$(command -v fmtx) verify {STORE} --keyring");
    sandbox.sh(&format!("PATH=/absent {verify}")).exits(4).says("libsecret-tools");
    sandbox.sh(&format!("chmod +x bin/*; PATH=bin {verify}=--help")).exits(4).says("no key for --help");
    sandbox.sh(&format!("PATH=bin {verify}")).exits(4).says("cannot ask the keyring: no bus");
    assert_eq!(sandbox.read("asked"), b"lookup service demo username ATBU-backup-enc-key\n");
}

#[test]
fn one_secret_may_come_on_stdin_and_a_yubikeys_response_is_a_password() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cat fixtures/atbak/key/exported.json | fmtx verify {STORE} --key-file -")).shows("37 intact");
    let verify = "cd fixtures/atbak/yubikey; tr a-f A-F < response.hex | fmtx verify store --password-file -";
    sandbox.ok(&format!("{verify} --key-file exported.json")).shows("1 intact");
    sandbox.sh(&format!("{verify} --key-file -")).exits(2).says("only one");
    sandbox.sh("fmtx list - --key-file -").exits(2).says("only one");
}

#[test]
fn a_url_with_a_secret_is_refused_without_being_repeated() {
    let sandbox = Sandbox::new();
    for (url, code) in [("s3://id:hunter2@b/f", 2), ("az://b/f?sig=hunter2", 2), ("https://127.0.0.1/f?sig=hunter2", 3)]
    {
        for command in ["list", "detect", "detect -r"] {
            let run = sandbox.sh(&format!("fmtx {command} '{url}'")).exits(code).prints("");
            assert!(!run.stderr.contains("hunter2"));
        }
    }
}

#[test]
fn a_key_or_password_in_an_encoding_that_is_not_read_names_the_cause() {
    let sandbox = Sandbox::new();
    let export = String::from_utf8(sandbox.read("fixtures/atbak/key/exported.json")).unwrap();
    let utf32 = |text: &str| Vec::from_iter(format!("\u{feff}{text}").chars().flat_map(|c| u32::from(c).to_le_bytes()));
    let unmarked = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    for spell in [utf32, unmarked] {
        sandbox.write("wide", spell(&export)).write("password", spell("correct horse Ä"));
        sandbox.sh(&format!("fmtx verify {STORE} --key-file wide")).exits(4).says("UTF-32").says("save it as UTF-8");
        let protected = "cd fixtures/atbak/password; fmtx verify store --key-file exported.json";
        sandbox.sh(&format!("{protected} --password-file $OLDPWD/password")).exits(4).says("password has NUL");
    }
}

#[test]
fn a_key_file_that_cannot_be_read_fails_every_atbu_input_and_no_other() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("mkdir d; cp -r {STORE} fixtures/sample.kiss d"));
    for input in [STORE, "fixtures/sample.atbak", "-r d", &format!("{STORE} --with d/store")] {
        sandbox.sh(&format!("fmtx list {input} --key-file absent")).exits(4).says("absent").prints("");
        sandbox.sh(&format!("FMTX_KEY_FILE=absent fmtx verify --quick {input}")).exits(4).says("absent");
    }
    sandbox.ok("fmtx list fixtures/sample.kiss --key-file absent").says_nothing();
}

#[test]
#[cfg(target_os = "linux")]
fn a_child_program_inherits_no_secret_and_a_run_with_a_key_dumps_no_core() {
    let sandbox = Sandbox::new();
    sandbox.write("bin/secret-tool", "#!/bin/sh\nenv > inherited; grep core /proc/$PPID/limits >> inherited; exit 1");
    let secrets = "FMTX_PASSWORD=hush AWS_SECRET_ACCESS_KEY=hush AZURE_STORAGE_KEY=hush GOOGLE_OAUTH_ACCESS_TOKEN=hush";
    let verify = format!("{secrets} OTHER=kept PATH=bin:$PATH fmtx verify {STORE} --keyring");
    sandbox.sh(&format!("chmod +x bin/*; ulimit -c hard; {verify}")).exits(4);
    sandbox.ok("! grep hush inherited && grep OTHER=kept inherited && grep -E 'core file size +0 +0 ' inherited");
}
