//! What holds for every format.

use crate::sandbox::Sandbox;
use crate::support::kiss;

const SAMPLES: [&str; 4] = ["sample.kiss", "sample-ebakup/db/2015/04-01T12_45", "sample_dbf", "sample.atbak"];

#[test]
fn detection_goes_by_content() {
    let sandbox = Sandbox::new();
    for (sample, format) in SAMPLES.into_iter().zip(["kiss", "ebakup", "qdos", "atbak"]) {
        sandbox.ok(&format!("cp fixtures/{sample} a.zip; fmtx detect a.zip")).shows(&format!("a.zip: {format} ("));
    }
    sandbox.sh("fmtx detect key fixtures/atbak/key/store").exits(3).shows("key: unknown\n").shows("store: atbak");
    assert!(sandbox.sh("fmtx detect --json key").json()[0]["format"].is_null());
}

#[test]
fn bad_input_gets_its_cause_and_its_exit_code() {
    let sandbox = Sandbox::new();
    sandbox
        .write("empty", "")
        .write("a.zip", b"PK\x03\x04rest")
        .write("doll.lzh", b"\x20\x01-lh5-rest")
        .write("a.dbf", b"\x03\x7c\x01\x01\x01\0\0\0\x41\0\x06\0");
    for (line, code, words) in [
        ("fmtx list empty", 3, "empty"),
        ("fmtx list --format kiss empty", 3, "empty"),
        ("fmtx list absent", 3, "absent: cannot read: No such file"),
        ("fmtx list key", 3, "--format"),
        ("fmtx list a.zip", 3, "a zip archive"),
        ("fmtx list doll.lzh", 3, "KiSS paper-doll"),
        ("fmtx list a.dbf", 3, "dBASE"),
        ("tar cf - key | fmtx list -", 3, "stdin: this is a tar archive"),
        ("mkdir d; fmtx list d", 3, "no backup store"),
        ("fmtx list --format zip key", 2, "kiss, ebakup, qdos, atbak"),
        ("fmtx list --snapshot 1 fixtures/sample.kiss", 2, "no snapshots"),
        ("fmtx cat fixtures/sample.kiss", 2, "5 files"),
        ("fmtx cat fixtures/sample.kiss hello.txt > /dev/full", 3, "No space"),
    ] {
        sandbox.sh(line).exits(code).says(words).prints("");
    }
    for sample in SAMPLES {
        sandbox.sh(&format!("head -c 19 fixtures/{sample} | fmtx extract - -C out")).exits(3);
    }
    assert!(sandbox.tree("out").is_empty());
}

#[test]
fn a_pattern_that_matches_nothing_is_named_and_the_others_are_served() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("fmtx list fixtures/sample.kiss notes nope '*1.txt' --exclude '*empty*' --exclude silent")
        .exits(1)
        .prints("notes/todo.txt\ntiles/0/1.txt\n")
        .says("nothing matches nope");
    sandbox
        .sh("fmtx cat fixtures/sample.kiss notes/todo.txt nope hello.txt | cut -c 1-3")
        .exits(1)
        .prints("Buy\nBac\nHel\n");
}

#[test]
fn names_never_reach_a_terminal_raw() {
    let sandbox = Sandbox::new();
    sandbox.write("a.kiss", kiss::archive(&[(b"\x1b[2J\xe9\\\\", "x")])).flip("a.kiss", 512);
    sandbox.ok("fmtx list a.kiss").prints("\\x1b[2J\\xe9\\\\\n");
    assert_eq!(sandbox.ok("fmtx list -0 a.kiss").stdout, b"\x1b[2J\xe9\\\0");
    assert_eq!(sandbox.ok("fmtx list --json a.kiss").json()[0]["path_base64"], "G1sySulc");
    sandbox.sh("fmtx extract -v a.kiss").exits(1).says(r"\x1b[2J\xe9\\: it fails its checksum");
    assert!(!sandbox.sh("fmtx inspect --hex a.kiss").exits(1).stdout.contains(&0x1b));
}

#[test]
fn inspect_covers_every_file_exactly_however_it_is_cut() {
    let sandbox = Sandbox::new();
    for sample in SAMPLES.into_iter().chain(["crashed_dbf", "stored/v1-tape.kiss"]) {
        let bytes = sandbox.read(format!("fixtures/{sample}"));
        for length in [bytes.len(), bytes.len() * 3 / 4].into_iter().take(if sample.contains("tape") { 1 } else { 2 }) {
            let lines = sandbox.write("a", &bytes[..length]).sh("fmtx inspect --json a").json();
            let top = lines.iter().filter(|line| line["depth"] == 0);
            let end = top.fold(0, |end, region| {
                assert_eq!(region["offset"], end, "{sample}");
                end + region["length"].as_u64().unwrap()
            });
            assert_eq!(end, length as u64, "{sample}");
            assert_eq!(
                lines.iter().any(|line| line["severity"] == "damage"),
                length < bytes.len() || sample == "crashed_dbf",
                "{sample}"
            );
        }
    }
}

#[test]
fn damage_ends_in_a_summary_unless_quiet() {
    let sandbox = Sandbox::new();
    sandbox.write("a.kiss", kiss::archive(&[("a", "1"), ("b", "2")])).flip("a.kiss", 512);
    let run = sandbox.sh("fmtx extract a.kiss -C out").exits(1);
    run.says("restored    1 file, checked\n  lost        1 file, kept in part");
    assert_eq!(sandbox.sh("fmtx extract -q a.kiss -C quiet").exits(1).stderr.lines().count(), 1);
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    let sandbox = Sandbox::new();
    let commands = [
        "detect key fixtures/sample.kiss",
        "list fixtures/sample.kiss",
        "cat fixtures/sample.kiss hello.txt",
        "cat fixtures/sample_dbf",
        "cat --table jsonl fixtures/sample_dbf",
        "cat --table sqlite fixtures/sample_dbf",
        "verify fixtures/sample.kiss",
        "inspect fixtures/sample.kiss",
        "snapshots fixtures/ebakup/storage",
        "diff fixtures/ebakup/storage 1 3",
        "export fixtures/ebakup/storage",
        "extract --dry-run fixtures/sample.kiss",
        "create - key",
        "completions bash",
        "man",
        "--help",
    ];
    for command in commands {
        // Descriptor 4 is a pipe whose only reader has gone.
        sandbox.ok(&format!("rm -f p; mkfifo p; exec 3<> p 4> p 3<&-; fmtx {command} >&4")).says_nothing();
    }
}

#[test]
fn completions_and_the_manual_know_the_options() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        sandbox.ok(&format!("fmtx completions {shell}")).shows("keep-partial");
    }
    sandbox.ok("fmtx man").shows(".TH fmtx").shows(r"keep\-partial");
    assert!(!sandbox.ok("fmtx repair --help").text().contains("--key-file"));
}

#[test]
fn a_terminal_gets_a_table_colour_and_no_binary() {
    let sandbox = Sandbox::new();
    if !sandbox.has("script(1)", "script -qec true /dev/null") {
        return;
    }
    let on_terminal = |line: &str| sandbox.sh(&format!("TERM=xterm script -qec '{line}' /dev/null"));
    on_terminal("fmtx cat fixtures/sample_dbf")
        .exits(0)
        .shows("Ribbon 1                 37  Quay & Co           80.14");
    on_terminal("fmtx export fixtures/sample.kiss").exits(2).shows("refusing to write a tar stream");
    on_terminal("env -u NO_COLOR fmtx list absent").shows("\x1b[");
    assert!(!on_terminal("NO_COLOR=1 fmtx list absent").stdout.contains(&0x1b));
}

#[test]
fn help_fits_two_screens_and_the_long_form_has_the_rest() {
    let sandbox = Sandbox::new();
    let short = sandbox.ok("fmtx extract --help").shows("--key-file <FILE>").shows("--sparse").text();
    assert!(short.lines().count() <= 60 && !short.contains("Give runs of zeros"), "{short}");
    sandbox.ok("fmtx help extract").shows("Give runs of zeros");
}

#[test]
fn a_run_that_writes_nothing_leaves_no_target_behind() {
    let sandbox = Sandbox::new();
    sandbox.sh("fmtx extract absent -C new/out").exits(3);
    assert!(!sandbox.path("new").exists());
}
