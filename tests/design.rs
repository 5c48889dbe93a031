//! Holds the code to what `docs/architecture.md` says of it.

#[path = "design/imports.rs"]
mod imports;
#[allow(dead_code, reason = "this needs a part of it")]
#[path = "support/zip.rs"]
mod zip;

use std::collections::BTreeSet;
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fmtx::archive::{Archive, Content, Entries, Entry, Listed, Stored};
use fmtx::diagnostics::{Code, Finding, Result};
use fmtx::formats::{Confidence, Detection, FORMATS, Format, Options};
use fmtx::source::{Holes, Source};
use fmtx::tree::{EntryPath, Input};

/// A fifth format, whole: a magic line, then one `name=content` a line. A line without `=` is damaged.
struct Toy;

#[derive(Clone)]
struct Lines {
    source: Source,
    text: Vec<u8>,
    lines: Vec<Range<usize>>,
}

impl Format for Toy {
    fn name(&self) -> &'static str {
        "toy"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        input.source()?.head().starts_with(b"TOY\n").then(|| Confidence::Certain.because("its magic line"))?
    }

    fn open(&self, input: &Input, _: &Arc<Options>) -> Result<Box<dyn Archive>> {
        let source = input.file("a toy")?.clone();
        let text = source.salvage(0..u64::MAX, &mut Holes::default())?.into_owned();
        let ends: Vec<_> = memchr::memchr_iter(b'\n', &text).chain([text.len()]).collect();
        let lines = ends.windows(2).map(|ends| ends[0] + 1..ends[1]).collect();
        Ok(Box::new(Lines { source, text, lines }))
    }
}

impl Archive for Lines {
    fn list(&self, _: usize) -> Result<Listed> {
        Ok(Listed::new(self.clone(), Vec::new()))
    }
}

impl Entries for Lines {
    fn count(&self) -> usize {
        self.lines.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let name = self.text[self.lines.get(index)?.clone()].split(|&byte| byte == b'=').next()?;
        Some(Entry { path: EntryPath::new(name), ..Entry::default() })
    }

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let line = &self.lines[index];
        Ok(match self.text[line.clone()].iter().position(|&byte| byte == b'=') {
            Some(at) => Content::Stored(Stored::new(self.source.part((line.start + at + 1) as u64..line.end as u64))),
            None => Content::Lost(Finding::lost(Code::Corrupt, "its line has no =")),
        })
    }
}

/// On a thread of its own, as a run confines its thread. One at a time, as the process knows one target.
fn run(formats: &[&'static dyn Format], arguments: &[&str]) -> u8 {
    static ALONE: Mutex<()> = Mutex::new(());
    let (_alone, arguments) = (ALONE.lock(), [&["fmtx"], arguments, &["-q"]].concat());
    std::thread::scope(|scope| scope.spawn(|| fmtx::cli::run(formats, arguments)).join().unwrap())
}

/// A parser that an input has taken over. It notes which of these files it could write.
#[cfg(target_os = "linux")]
struct Rogue(Vec<PathBuf>, Mutex<Vec<bool>>);

#[cfg(target_os = "linux")]
impl Format for Rogue {
    fn name(&self) -> &'static str {
        "rogue"
    }

    fn detect(&self, _: &Input) -> Option<Detection> {
        let is_refused = |error: std::io::Error| assert_eq!(error.kind(), std::io::ErrorKind::PermissionDenied);
        let written = self.0.iter().map(|path| std::fs::write(path, "taken").map_err(is_refused).is_ok());
        *self.1.lock().unwrap() = written.collect();
        None
    }

    fn open(&self, _: &Input, _: &Arc<Options>) -> Result<Box<dyn Archive>> {
        Err(fmtx::diagnostics::Error::corrupt("it detects nothing"))
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_kernel_refuses_a_parser_that_writes_outside_the_target() {
    use landlock::{AccessFs, CompatLevel, Compatible, Ruleset, RulesetAttr};
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let required =
        Ruleset::default().set_compatibility(CompatLevel::HardRequirement).handle_access(AccessFs::WriteFile);
    if required.is_err() || folder.path().starts_with(std::env::temp_dir()) {
        // Past the harness, which would hide it.
        return writeln!(std::io::stderr(), "skipped: it needs Landlock, and a build outside TMPDIR").unwrap();
    }
    let [input, beside, inside] = ["a", "beside", "new/out/inside"].map(|name| folder.path().join(name));
    std::fs::write(&input, "TOY\nf=1").unwrap();
    let rogue: &Rogue = Box::leak(Rogue(vec![input.clone(), beside, inside.clone()], Mutex::default()).into());
    let [input, out] = [&input, inside.parent().unwrap()].map(|path| path.to_str().unwrap());
    assert_eq!(run(&[rogue, &Toy], &["extract", input, "-C", out]), 0);
    assert_eq!(*rogue.1.lock().unwrap(), [false, false, true]);
    assert_eq!(run(&[rogue, &Toy], &["verify", input]), 0);
    assert_eq!(*rogue.1.lock().unwrap(), [false; 3]);
}

#[test]
fn a_fifth_format_gets_detection_wrappers_patterns_safety_and_exit_codes_for_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let [input, out] = ["a.gz", "out"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let mut wrapper = flate2::write::GzEncoder::new(std::fs::File::create(&input).unwrap(), Default::default());
    wrapper.write_all(b"TOY\n../up=1\nsame=2\nsame=3\nbroken").and_then(|()| wrapper.finish()).unwrap();
    let with_toy = [FORMATS, &[&Toy]].concat();

    assert_eq!(run(FORMATS, &["verify", &input]), 3);
    assert_eq!(run(&with_toy, &["verify", &input]), 1);
    assert_eq!(run(&with_toy, &["extract", &input, "--exclude", "b*", "-C", &out]), 0);
    let read = |name| std::fs::read_to_string(Path::new(&out).join(name)).unwrap();
    assert_eq!(["%2E%2E/up", "same", "same~2"].map(read), ["1", "2", "3"]);
}

#[test]
fn a_fifth_format_gets_nesting_and_searching_for_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let mut zip = zip::Zip::default();
    zip.deflated("d/a", b"TOY\nf=1").stored("b", b"TOY\ng=2").stored("c", b"TOY\ng=2");
    std::fs::write(path("z"), zip.bytes()).unwrap();
    let run = |arguments: &[&str]| run(&[FORMATS, &[&Toy]].concat(), arguments);

    assert_eq!(run(&["extract", &path("z/d/a"), "-C", &path("one")]), 0);
    assert_eq!(run(&["extract", "-r", &path("z"), "-C", &path("all")]), 0);
    let read = |name| std::fs::read_to_string(path(name)).unwrap();
    assert_eq!(["one/f", "all/d/a/f", "all/b/g", "all/c/g"].map(read), ["1", "1", "2", "2"]);
}

#[test]
fn a_fifth_format_gets_holes_partial_files_and_mapfiles_for_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    std::fs::write(path("a"), "TOY\nf=one two three\ng=sound").unwrap();
    std::fs::write(path("gaps"), "0 +\n0 10 +\n10 3 -\n13 14 +").unwrap();
    let extract = ["extract", &path("a"), "--mapfile", &path("gaps"), "--keep-partial", "-C", &path("out")];

    assert_eq!(run(&[&Toy], &extract), 1);
    let read = |name| std::fs::read_to_string(path(name)).ok();
    assert_eq!(
        ["out/f", "out/f.partial", "out/g"].map(read),
        [None, Some("one \0\0\0 three".into()), Some("sound".into())]
    );
}

/// The files below `folder` of `src`, without their tests.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let (mut pending, mut sources) = (vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder)], Vec::new());
    while let Some(path) = pending.pop() {
        match path.read_dir() {
            Ok(children) => pending.extend(children.map(|child| child.unwrap().path())),
            Err(_) => sources.push((
                path.clone(),
                std::fs::read_to_string(path).unwrap().split("#[cfg(test)]\nmod tests").next().unwrap().into(),
            )),
        }
    }
    sources
}

fn assert_none(folder: &str, forbidden: &[&str]) {
    for (path, code) in sources(folder) {
        let used: Vec<_> = forbidden.iter().filter(|&name| code.contains(name)).collect();
        assert!(used.is_empty(), "{} uses {used:?}", path.display());
    }
}

#[test]
fn no_module_reaches_across_the_table() {
    let system = [
        "os::unix",
        "os::fd",
        "rustix",
        "libc",
        "nix::",
        "signal_hook",
        "os::windows",
        "windows_sys",
        "cfg(unix)",
        "cfg(windows)",
    ];
    // Each folder may use those before it.
    let order = "platform diagnostics budget source salvage tree archive formats extract create carve copies resolve verify mount cli";
    let order: Vec<_> = order.split(' ').collect();
    for (module, used) in import_graph().iter().filter(|(module, _)| !["", "main"].contains(&module.as_str())) {
        let rank =
            |module: &str| order.iter().position(|folder| module.split(':').next() == Some(folder)).expect(module);
        // These two turn the arguments of `--with` into inputs, which takes the resolver.
        let own = if ["copies::arguments", "copies::attach"].contains(&module.as_str()) { "resolve" } else { module };
        let later: Vec<_> = used.iter().filter(|used| rank(used) > rank(own)).collect();
        assert!(later.is_empty(), "{module} uses {later:?}");
    }
    for folder in order {
        if !["platform", "mount"].contains(&folder) {
            assert_none(folder, &system);
        }
        if !["platform", "cli"].contains(&folder) {
            assert_none(folder, &["clap", "stdout()", "stderr()"]);
        }
    }
    assert_none("archive", &["std::fs", "platform"]);
    assert_none("formats", &["File::create", "fs::write", "platform"]);
    for format in FORMATS {
        let others: Vec<_> = FORMATS
            .iter()
            .filter(|other| other.name() != format.name())
            .map(|other| format!("{}::", other.name()))
            .collect();
        assert_none(&format!("formats/{}", format.name()), &others.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

fn import_graph() -> imports::Graph {
    let (root, sources) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), sources(""));
    imports::graph(sources.iter().map(|(path, code)| (path.strip_prefix(&root).unwrap(), code.as_str())))
}

/// The names of the files below `folder` that have a line which `is_wanted`.
fn files_with(folder: &str, is_wanted: impl Fn(&str) -> bool) -> BTreeSet<String> {
    let found = sources(folder).into_iter().filter(|(_, code)| code.lines().any(|line| is_wanted(line.trim())));
    found.map(|(path, _)| path.file_name().unwrap().to_str().unwrap().into()).collect()
}

#[test]
fn no_hidden_state_steers_reading() {
    assert_eq!(Vec::from_iter(files_with("", |line| line.starts_with("thread_local!"))), ["overlay.rs", "sqlite.rs"]);
    let is_mutable_static = |line: &str| {
        line.starts_with("static ") && ["Atomic", "Mutex", "RwLock"].iter().any(|kind| line.contains(kind))
    };
    assert!(files_with("extract", is_mutable_static).contains("pending.rs"));
    for folder in "budget source salvage tree archive formats carve copies resolve verify".split(' ') {
        assert_eq!(files_with(folder, is_mutable_static), [].into(), "{folder}");
    }
    let counts_threads =
        |line: &str| line.contains("available_parallelism") || line.contains("platform::threads_that_fit");
    assert_eq!(files_with("", counts_threads), files_with("budget", counts_threads));
}

#[test]
fn the_traits_that_formats_and_listings_write_have_at_most_seven_methods() {
    let items = sources("").into_iter().flat_map(|(_, code)| syn::parse_file(&code).unwrap().items);
    let narrow = ["Format", "BackupFormat", "Searchable", "Mergeable", "Listing", "Entries", "BackupEntries"];
    let counts = items.filter_map(|item| match item {
        syn::Item::Trait(item) if narrow.iter().any(|name| item.ident == name) => {
            Some((item.ident.to_string(), item.items.len()))
        }
        _ => None,
    });
    let counts: Vec<_> = counts.collect();
    assert!(counts.len() == narrow.len() && counts.iter().all(|(_, count)| *count <= 7), "{counts:?}");
}

#[test]
fn no_format_sees_a_path_or_the_file_system() {
    for format in FORMATS {
        let forbidden =
            ["std::path", "PathBuf", "std::fs", "fs::", "std::env", "on_disk", "Local", "Input::open", "Mapfile"];
        assert_none(&format!("formats/{}", format.name()), &forbidden);
    }
}

#[test]
fn no_format_reads_a_content_into_an_output_or_knows_of_partial_files() {
    for format in FORMATS {
        assert_none(&format!("formats/{}", format.name()), &["copy_hashing", "Unpacker", ".partial\"", "keep_partial"]);
    }
}

#[test]
fn imports_run_in_no_circle() {
    let graph = import_graph();
    let circles = imports::circles(&graph);
    let edges = |circle: &Vec<&str>| -> Vec<_> {
        let used =
            |file: &str| graph[file].iter().filter(|used| circle.contains(&used.as_str())).cloned().collect::<Vec<_>>();
        circle.iter().map(|file| format!("{file} uses {}", used(file).join(", "))).collect()
    };
    assert!(circles.is_empty(), "{:#?}", circles.iter().map(edges).collect::<Vec<_>>());
}

#[test]
fn a_circle_is_seen_through_a_re_export() {
    let sources = [("lib.rs", "pub use b::B;"), ("a.rs", "use crate::B;"), ("b.rs", "fn f() { super::a::g() }")];
    let graph = imports::graph(sources.into_iter().map(|(path, code)| (Path::new(path), code)));
    assert_eq!(imports::circles(&graph), [vec!["a", "b"]].into());
}
