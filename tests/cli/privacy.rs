//! What was encrypted stays closed to other users: in the target, in a tar stream and in `TMPDIR`.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, object};
use crate::support::kiss::archive;
use crate::support::{gzip, noise};

const STORE: &str = "fixtures/atbak/key/store";
const KEYED: &str = "--key-file fixtures/atbak/key/exported.json";
pub const PRIVATE: &str = "d 700\nf 600\n";

/// A line that prints each kind and mode below `folder` once.
pub fn modes(folder: &str) -> String {
    format!("find {folder} -printf '%y %m\\n' | sort -u")
}

#[test]
fn an_encrypted_store_is_private_however_it_is_reached() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("mkdir d bare; cp -r {STORE} d/s; tar czf s.tgz d"));
    sandbox.ok(&format!("for f in {STORE}/??/*.atbake; do cp $f bare/$(basename $f .atbake); done"));
    sandbox.ok(&format!("for f in {STORE}/??/*; do dd if=$f bs=512 conv=sync status=none; done > disk"));
    for input in ["d/s", "d/s --snapshot all", "d/s --with s.tgz", "s.tgz", "-r d", "bare", "--carve disk"] {
        sandbox.ok(&format!("rm -rf out; fmtx extract {input} {KEYED} -C out && {}", modes("out"))).prints(PRIVATE);
        let unpack = format!("rm -rf out; mkdir -m 700 out; fmtx export {input} {KEYED} | tar xp -C out");
        sandbox.ok(&format!("{unpack} && {}", modes("out"))).prints(PRIVATE);
    }
}

#[test]
fn what_was_not_encrypted_and_what_was_there_keep_their_modes() {
    let sandbox = Sandbox::new();
    sandbox
        .write("d/secret.atbake", object("a/f", b"1", Form::ENCRYPTED))
        .write("d/open.kiss", archive(&[("a/f", "2")]));
    sandbox.ok("mkdir out; fmtx extract -r d --key-file key -C out");
    sandbox
        .ok("stat -c %a out out/open.kiss{,/a,/a/f} out/secret.atbake{,/a,/a/f} | xargs")
        .prints("755 755 755 644 700 700 600\n");
    let plain = format!("fmtx extract fixtures/sample.atbak --key-file key -C plain && {}", modes("plain"));
    sandbox.ok(&plain).prints("d 755\nf 644\n");
}

#[test]
fn a_partial_file_is_as_private_as_a_whole_one() {
    let sandbox = Sandbox::new();
    sandbox.write("a.atbake", &object("d/f", &noise(1, 9000), Form::ENCRYPTED)[..5000]);
    sandbox.sh("fmtx extract a.atbake --key-file key -C out").exits(1);
    sandbox.ok(&format!("test -f out/d/f.partial && {}", modes("out"))).prints(PRIVATE);
}

#[test]
fn what_lies_inside_an_encrypted_entry_is_private_too() {
    let sandbox = Sandbox::new();
    let inner = archive(&[("d/f", b"text".to_vec()), ("d/stock_dbf", sandbox.read("fixtures/sample_dbf"))]);
    sandbox.write("box", object("in.kiss", &inner, Form::ENCRYPTED));
    for line in
        ["extract box/in.kiss -C out", "extract -r box/in.kiss -C out", "extract box/in.kiss/d/stock_dbf -C out"]
    {
        sandbox.ok(&format!("rm -rf out; fmtx {line} --key-file key && {}", modes("out"))).prints(PRIVATE);
    }
    sandbox.ok("fmtx repair box/in.kiss/d/stock_dbf --key-file key -o mended; stat -c %a mended").prints("600\n");
}

#[test]
#[cfg(target_os = "linux")]
fn nothing_that_was_decrypted_is_written_to_tmpdir_in_the_clear() {
    let sandbox = Sandbox::new();
    let content = [b"TOPSECRET".repeat(200_000), vec![0; 1 << 20], b"end".to_vec()].concat();
    let inner = archive(&[("f", &content)]);
    sandbox.write("f", content).write("open.gz", gzip(&inner[..]));
    sandbox.write("gzipped", object("in", &inner, Form { gzipped: true, ..Form::ENCRYPTED }));
    sandbox.write("wrapped", object("in", &gzip(&inner[..]), Form::ENCRYPTED));
    // Only root can look into a process that has a key.
    if !sandbox.has("root and strace", "test $EUID = 0 && strace -o /dev/null true") {
        return;
    }
    for (input, is_seen) in [("open.gz", true), ("gzipped/in", false), ("wrapped/in", false)] {
        sandbox.ok(&format!("fmtx cat {input} --key-file key | cmp - f"));
        sandbox.ok(&format!("strace -f -s 2000 -e trace=write,pwrite64 -o log fmtx verify {input} --key-file key"));
        assert_eq!(sandbox.sh("grep -q TOPSECRET log").code == 0, is_seen, "{input}");
    }
}

#[test]
fn without_a_target_nothing_is_restored_into_its_own_store() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("mkdir d; cp -r --no-preserve=mode {STORE} d/a; cp -r d/a b; cp -rL --no-preserve=mode fixtures/ebakup/storage d/e"));
    let before = sandbox.tree("d");
    let key = "FMTX_KEY_FILE=$OLDPWD/fixtures/atbak/key/exported.json";
    for (folder, input) in [
        ("d/a", "."),
        ("d/a", "-r ."),
        ("d/a", "--carve ."),
        ("d/a", "../../b --with ."),
        ("d/a", "74/74d*"),
        ("d/a/74", ".."),
        ("d/a/74", "74d*"),
        ("d/e", "db"),
        ("d/e/content", "../db/2023/*"),
        ("d", "-r ."),
    ] {
        sandbox.sh(&format!("cd {folder}; {key} fmtx extract {input}")).exits(2).says("-C DIR");
    }
    assert_eq!(sandbox.tree("d"), before);
    sandbox.ok(&format!("cd d; {key} fmtx extract a"));
    sandbox.ok(&format!("cd b; {key} fmtx extract . -C ."));
    sandbox.ok(&format!("mkdir dl; cp d/a/74/74d* dl; cd dl; {key} fmtx extract *"));
}
