//! Runs the transcripts in the docs: in a `console` block, each `$ ` line must print the lines that follow it.

use std::path::Path;

use crate::sandbox::{PROJECT, Sandbox};

const OTHER_PROGRAMS: [&str; 6] = ["ddrescue", "jq", "sqlite3", "bzip2", "zstd", "sha256sum"];

fn is_true(page: &str) {
    let (sandbox, text) = (Sandbox::new(), std::fs::read_to_string(format!("{PROJECT}/{page}")).unwrap());
    // Stands in for the other machine: it drops the host's name and runs the rest here.
    sandbox.write("bin/ssh", "#!/bin/sh\nshift\nexec sh -c \"$*\"\n").ok("chmod +x bin/ssh");
    if let Some((_, script)) = text.split_once("```sh\n#!/bin/sh") {
        sandbox.write("is-fresh", script.split("```").next().unwrap());
    }
    let blocks: Vec<_> = text.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        if OTHER_PROGRAMS.iter().any(|program| block.contains(program) && !sandbox.has_program(program)) {
            continue;
        }
        for step in block.split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            let run = sandbox.sh(&format!("PATH=$PWD/bin:$PATH; {{ {command}\n}} 2>&1"));
            let printed = run.text();
            // A line of three dots stands for any lines.
            let mut rest = printed.as_str();
            for part in expected.split("\n...").map(str::trim_end) {
                rest = rest
                    .split_once(part)
                    .unwrap_or_else(|| panic!("{page}: {command}\nprints\n{printed}\nand not\n{part}"))
                    .1;
            }
            assert!(
                expected.contains("\n...") || printed.trim_end() == expected.trim_end(),
                "{page}: {command}\nprints\n{printed}"
            );
        }
    }
}

#[test]
fn readme() {
    is_true("README.md");
}

#[test]
fn recipes() {
    is_true("docs/recipes.md");
}

#[test]
fn restore_a_backup() {
    is_true("docs/restore-a-backup.md");
}

#[test]
fn check_a_backup_every_night() {
    if Sandbox::new().has_program("jq") {
        is_true("docs/check-a-backup-every-night.md");
    }
}

#[test]
fn recover_a_damaged_file() {
    is_true("docs/recover-a-damaged-file.md");
}

#[test]
fn old_disks_to_csv() {
    is_true("docs/old-disks-to-csv.md");
}

#[test]
fn findings() {
    is_true("docs/findings.md");
}

#[test]
fn the_manual_lists_each_code_and_effect_and_each_code_is_in_use() {
    let read = |path: &str| std::fs::read_to_string(format!("{PROJECT}/{path}")).unwrap();
    let (source, page) = (read("src/diagnostics/finding.rs"), read("docs/findings.md"));
    for (name, heading) in [("Code", "Codes"), ("Effect", "Effects")] {
        let body = source.split(&format!("pub enum {name} {{")).nth(1).unwrap().split('}').next().unwrap();
        let variants: Vec<_> = body.lines().filter_map(|line| line.trim().strip_suffix(',')).collect();
        let table = page.split(&format!("\n## {heading}\n")).nth(1).unwrap().split("\n## ").next().unwrap();
        let listed = table.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
        let capitalised = |word: &str| word[..1].to_uppercase() + &word[1..];
        let listed: Vec<String> = listed.map(|code| code.split('-').map(capitalised).collect()).collect();
        assert!(variants.len() >= 5);
        assert_eq!(listed, variants);
        for variant in variants {
            Sandbox::new().ok(&format!("grep -rqw '{name}::{variant}' '{PROJECT}/src'"));
        }
    }
}

#[test]
fn every_link_leads_to_a_page_and_a_heading() {
    let project = Path::new(PROJECT);
    let folders = ["docs", "docs/formats"].iter().flat_map(|folder| project.join(folder).read_dir().unwrap());
    let pages = folders.map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    for page in pages.chain([project.join("README.md")]) {
        for rest in std::fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let text = std::fs::read_to_string(target).unwrap_or_else(|_| panic!("{page:?} links to {link}"));
            let mut headings = text.lines().filter_map(|line| line.strip_prefix('#')?.split_once(' '));
            let is_linked =
                |heading: &str| heading.to_lowercase().replace(['`', ',', '?', '\''], "").replace(' ', "-") == anchor;
            assert!(anchor.is_empty() || headings.any(|(_, heading)| is_linked(heading)), "{page:?} links to {link}");
        }
    }
}
