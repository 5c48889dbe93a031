//! Restoring into folders that hold something already, and the options for that.

use crate::sandbox::{FMTX, Sandbox};
use crate::support::ebakup::Storage;
use crate::support::kiss::archive;
use crate::support::noise;

pub const AS_USER: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";
const STORAGE: &str = "fixtures/ebakup/storage";

/// With a copy of fmtx that another user can run. `None`, after saying so, without root.
pub fn for_another_user() -> Option<Sandbox> {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp {FMTX} fmtx; chmod 777 ."));
    sandbox.has("root, to become another user", &format!("{AS_USER} true")).then_some(sandbox)
}

#[test]
fn update_keeps_what_is_right_and_mends_or_replaces_the_rest() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("fmtx extract {STORAGE} -C out; cd out; truncate -s 9 logs/server.log; chmod 600 notes/new.txt; touch notes/new.txt"));
    sandbox.flip("out/notes/todo.txt", 3);
    sandbox
        .ok(&format!("fmtx extract {STORAGE} -C out --skip-existing"))
        .says("the size of 1 kept file")
        .says("--update");
    sandbox
        .ok(&format!("fmtx extract {STORAGE} logs notes -C out --update --dry-run | grep -v '/$'"))
        .prints("logs/server.log\nnotes/todo.txt\n");
    let inode = sandbox.ok("stat -c %i out/notes/new.txt").text();
    sandbox
        .ok(&format!("fmtx extract {STORAGE} -C out --update; stat -c %i out/notes/new.txt"))
        .says("replaced 2 files newer")
        .prints(&inode);
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
}

#[test]
fn update_compares_where_there_is_no_digest_and_changes_no_other_link() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("same", noise(1, 600_000)), ("other", noise(2, 600_000)), ("empty", Vec::new())]));
    sandbox.ok("fmtx extract a -C out");
    sandbox.flip("out/other", 599_999).ok("fmtx extract -v a -C out --update 2>&1").prints("other\n");
    assert!(sandbox.read("out/other") == noise(2, 600_000));
    sandbox.ok("fmtx extract fixtures/sample-ebakup -C out; ln out/hello.txt outside; chmod 600 outside");
    sandbox
        .ok("fmtx extract fixtures/sample-ebakup -C out --update; stat -c %a outside out/hello.txt")
        .prints("600\n644\n");
}

#[test]
fn sparse_leaves_holes_and_the_same_bytes() {
    let sandbox = Sandbox::new();
    let content = [vec![0; 1 << 20], noise(1, 5000), vec![0; (2 << 20) + 7]].concat();
    sandbox
        .write("a", archive(&[("f", &content)]))
        .ok("fmtx extract --sparse a -C out; test $(stat -c %b out/f) -lt 200");
    assert!(sandbox.read("out/f") == content);
}

#[test]
fn nothing_of_the_input_store_is_replaced_but_what_lies_beside_it_is() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).folder(8, 0, "db").file(8, "main", "x").file(0, "main", "y").finish();
    let before = sandbox.ok("echo > s/main; cat s/db/main | md5sum").text();
    for line in
        ["s -C s --overwrite", "s/db -C s --update", "s/db/2015/* -C s --overwrite", "s main -C s/db --overwrite"]
    {
        sandbox.sh(&format!("fmtx extract {line}")).exits(1).says("main: skipped: it would replace the input");
    }
    sandbox.ok("cat s/db/main | md5sum; cat s/main").prints(&(before + "y"));
}

#[test]
fn folders_on_the_way_get_their_modes_and_a_kept_one_its_set_gid_bit() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s"))
        .with(&["unix-access:0710"])
        .folder(8, 0, "a")
        .folder(9, 8, "b")
        .file(9, "f", "x")
        .finish();
    sandbox.ok("fmtx extract -v s a/b/f --strip-components 1 -C out 2>&1; stat -c %a out/b").prints("b/f\n710\n");
    sandbox.ok("mkdir -p x/a; chmod 2775 x/a; fmtx extract s a/b/f -C x; stat -c %a x/a").prints("2775\n");
    sandbox.ok("fmtx extract s -C x --update; stat -c %a x/a").prints("2710\n");
}

#[test]
fn a_folder_left_read_only_blocks_no_later_restore() {
    let Some(sandbox) = for_another_user() else { return };
    for (store, mode, name) in [("old", "unix-access:0555", "a"), ("new", "unix-access:0755", "b")] {
        Storage::new(sandbox.path(store)).with(&[mode]).folder(8, 0, "d").file(8, name, "x").finish();
    }
    let extract = format!("{AS_USER} ./fmtx extract -C out");
    sandbox.ok(&format!("{extract} old && {extract} new d/b && stat -c %a out/d && ls out/d")).prints("555\na\nb\n");
    sandbox.ok(&format!("{extract} new --overwrite && stat -c %a out/d")).prints("755\n");
}

#[test]
fn root_restores_owners_but_set_id_bits_only_when_asked() {
    let Some(sandbox) = for_another_user() else { return };
    let mut storage = Storage::new(sandbox.path("s"));
    storage.with(&["owner:1234", "group:77", "unix-access:6750"]).folder(8, 0, "d").file(8, "f", "1").finish();
    for (option, facts) in [
        ("", "1234 77 750"),
        ("--no-same-owner --same-owner", "1234 77 6750"),
        ("--same-owner --no-same-owner", "0 0 750"),
    ] {
        let line = format!("rm -rf out; fmtx extract s -C out {option}; stat -c '%u %g %a' out/d out/d/f | uniq");
        sandbox.ok(&line).says_nothing().prints(&format!("{facts}\n"));
    }
    sandbox
        .ok(&format!("{AS_USER} ./fmtx extract s -C theirs; stat -c %u theirs/d/f"))
        .says_nothing()
        .prints("65534\n");
    let over = "rm -rf out; mkdir -p -m 750 out/d; fmtx extract s -C out";
    sandbox.ok(&format!("{over}; stat -c %u out/d out/d/f")).says("1 existing folder").prints("0\n1234\n");
    sandbox.ok(&format!("{over} --update; stat -c %u out/d")).says_nothing().prints("1234\n");
}

#[test]
fn an_existing_folder_never_ends_up_more_open() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage
        .with(&["unix-access:0755"])
        .folder(8, 0, "a")
        .folder(9, 0, "b")
        .folder(10, 0, "c")
        .folder(11, 0, "d")
        .finish();
    let restore = |option: &str| {
        let existing =
            "rm -rf out; mkdir -p out/{a,b,c,d}; cd out; chmod 700 a; chmod 770 b; chmod 1777 c; chmod 775 d";
        sandbox.ok(&format!("{existing}; fmtx extract ../s -C . {option} && stat -c %a * | xargs"))
    };
    for option in ["", "--skip-existing"] {
        let run = restore(option).prints("700 750 1755 755\n").says("3 existing folders");
        assert_eq!(run.stderr.lines().count(), 1);
    }
    for option in ["--update", "--overwrite"] {
        restore(option).prints("755 755 755 755\n").says_nothing();
    }
}

#[test]
fn create_leaves_out_what_an_acl_denies_and_keeps_the_old_mode() {
    let Some(sandbox) = for_another_user() else { return };
    sandbox.ok("echo > a; chmod 640 a; fmtx create --overwrite a key; stat -c %a a").prints("640\n");
    if sandbox.has("setfacl and a file system with ACLs", "echo > denied; setfacl -m u:65534:- denied") {
        sandbox
            .sh(&format!("{AS_USER} ./fmtx create b key denied"))
            .exits(1)
            .says("denied: left out: Permission denied");
        sandbox.ok("fmtx list b").prints("key\n");
    }
}

#[test]
fn a_fifo_whose_reader_leaves_is_a_failure() {
    let line = "head -c 3M /dev/zero > f; mkfifo p; head -c 9 p > /dev/null & fmtx create p f";
    Sandbox::new().sh(line).exits(3).says("p: cannot write: Broken pipe");
}

#[test]
fn too_little_space_is_said_first_and_a_file_that_could_never_fit_costs_only_itself() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("large", noise(1, 3 << 20)), ("small", noise(2, 600_000))]));
    let on_small_disk =
        |line: &str| format!("mkdir -p out; unshare -m sh -c 'mount -t tmpfs -o size=1m none out && {line}'");
    if sandbox.has("root, to mount a small file system", &on_small_disk("true")) {
        sandbox
            .ok(&on_small_disk("fmtx extract --dry-run a -C out/new"))
            .says("need 3745728 bytes, and out/new has only 1048576 free");
        let run = sandbox.sh(&on_small_disk("fmtx extract -j 1 a -C out; echo $?; ls out")).prints("1\nsmall\n");
        assert!(
            run.says("large: it is larger than the whole target")
                .stderr
                .starts_with("fmtx: warning: a: the files need")
        );
        sandbox
            .ok(&on_small_disk("fmtx extract a small -C out && fmtx extract a small -C out --skip-existing"))
            .says_nothing();
    }
}

#[test]
fn an_export_suits_busybox_gives_nothing_to_root_and_is_the_same_each_time() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage
        .with(&["unix-access:6755", "owner:no-such-user"])
        .file(0, "named", "1")
        .with(&["unix-access:6755"])
        .file(0, "bare", "2");
    storage
        .with(&["unix-access:4755", "owner:1234", "group:root"])
        .file(0, "n".repeat(120), "3")
        .folder(8, 0, "d")
        .finish();
    sandbox
        .ok("fmtx export --same-owner s | tee a.tar | tar tv --numeric-owner | cut -d ' ' -f 1,2")
        .prints("-rwsr-xr-x 65534/65534\n-rwxr-xr-x 65534/65534\n-rwsr-xr-x 1234/0\ndrwsr-xr-x 1234/0\n");
    sandbox.ok("cat fixtures/sample.kiss | fmtx export - > b.tar; sleep 1.1; touch s");
    sandbox.ok("fmtx export --same-owner s | cmp - a.tar && cat fixtures/sample.kiss | fmtx export - | cmp - b.tar");
    if sandbox.has_program("busybox") {
        sandbox.ok("mkdir out; busybox tar xf a.tar -C out; ls out | wc -L; cat out/bare").prints("120\n2");
    }
}

#[test]
fn a_table_for_excel_starts_with_a_mark() {
    let sandbox = Sandbox::new();
    for (form, start) in [("csv", "\u{feff}item$,"), ("tsv", "\u{feff}item$\t"), ("jsonl", "{")] {
        assert!(sandbox.ok(&format!("fmtx cat --bom --table {form} fixtures/sample_dbf")).text().starts_with(start));
    }
}
