//! What is done to an input, and to the calls that read it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use fastrand::Rng;

use super::judge::Verdict;
use super::subject::{Paths, Subject, WHOLE, lies_in};
use crate::support::sweep::sampled;

pub const SEED: u64 = 1;
const PART_COPY: &str = "a part copy beside it";
pub const ONLY_A_PART: &str = "only a part copy";
const SECTOR: u64 = 512;
/// What a file system writes at a time, and the size of ebakup's blocks.
const BLOCK: u64 = 4096;
/// What most readers take at a time.
const CHUNK: u64 = 256 << 10;
/// Takes away root's right to read everything. For any other user, modes do that anyway.
const WITHOUT_OVERRIDE: &str = "setpriv --bounding-set=-dac_override,-dac_read_search";

/// Each as "what happened: what is wrong".
#[derive(Default)]
pub struct Faults(pub Vec<String>);

impl Faults {
    pub fn add(&mut self, what: &str, verdict: Option<Verdict>) {
        if let Some(Verdict { fault, evidence }) = verdict {
            // The harness shows this only if the test fails.
            println!("{what}: {fault}: {evidence}");
            self.0.push(format!("{what}: {fault}"));
        }
    }
}

pub struct Mishap {
    pub name: &'static str,
    /// Does it to `$f`.
    pub line: String,
    /// `None` if the input stays sound.
    pub touched: Option<Range<u64>>,
}

fn mishap(name: &'static str, line: impl Into<String>, touched: impl Into<Option<Range<u64>>>) -> Mishap {
    Mishap { name, line: line.into(), touched: touched.into() }
}

fn to_a_folder() -> Vec<Mishap> {
    vec![
        mishap("unreadable", "chmod 0 $f", WHOLE),
        mishap("out of reach", "rm -r $f; ln -s gone $f", WHOLE),
        mishap("litter in it", "echo > $f/.DS_Store", None),
    ]
}

pub fn to_a_file(size: u64, random: &mut Rng) -> Vec<Mishap> {
    let cut = |name, at: u64| mishap(name, format!("truncate -s '<{at}' $f"), at..u64::MAX);
    let zero = |name, at: u64| {
        let line = format!("dd if=/dev/zero of=$f bs=512 seek={} count=1 conv=notrunc status=none", at / SECTOR);
        mishap(name, format!("{line}; truncate -s {size} $f"), at / SECTOR * SECTOR..(at / SECTOR + 1) * SECTOR)
    };
    let mut mishaps = vec![
        mishap("emptied", ": > $f", WHOLE),
        cut("cut", random.u64(..size.max(1)) | 1),
        mishap("zeroed", format!(": > $f; truncate -s {size} $f"), WHOLE),
        zero("a sector zeroed", random.u64(..size.max(1))),
        mishap("removed", "rm $f", WHOLE),
        mishap("unreadable", "chmod 0 $f", WHOLE),
        mishap(PART_COPY, format!("head -c {} $f > $f.part", random.u64(..=size) / 4096 * 4096), None),
        mishap("a sidecar beside it", "sha256sum $f > $f.sha256", None),
    ];
    if size > BLOCK {
        let edge = random.u64(1..=(size - 1) / BLOCK) * BLOCK;
        mishaps.push(cut("cut at a block's edge", edge));
        mishaps.push(mishap(ONLY_A_PART, format!("head -c {edge} $f > $f.part; rm $f"), WHOLE));
        mishaps.push(mishap(
            "a download that stopped",
            format!("truncate -s {edge} $f; truncate -s {size} $f"),
            edge..u64::MAX,
        ));
    }
    if size > CHUNK {
        let edge = random.u64(1..=(size - 1) / CHUNK) * CHUNK;
        mishaps.push(cut("cut at a chunk's edge", edge));
        mishaps.push(zero("a chunk's first sector zeroed", edge));
        mishaps.push(zero("a chunk's last sector zeroed", edge - 1));
    }
    mishaps
}

impl Subject {
    pub fn without_override(&self) -> &'static str {
        if self.sandbox.sh(&format!("{WITHOUT_OVERRIDE} true")).code == 0 { WITHOUT_OVERRIDE } else { "" }
    }

    /// Does each mishap to each file and folder of the input.
    pub fn after_mishaps(&self) -> Faults {
        let sandbox = &self.sandbox;
        let runner = self.without_override();
        let paths = sandbox.ok("find s -type f -o -type d ! -path s | sort").text();
        let mut random = Rng::with_seed(SEED);
        let mut faults = Faults::default();
        for path in paths.lines() {
            let status = sandbox.path(path).metadata().unwrap();
            for Mishap { name, line, touched } in
                if status.is_dir() { to_a_folder() } else { to_a_file(status.len(), &mut random) }
            {
                // In a heap, a part copy is a damaged file in its own right.
                let is_part_copy = [PART_COPY, ONLY_A_PART].contains(&name);
                if self.is_heap() && is_part_copy || path == "s" && name == ONLY_A_PART || self.skips_trial() {
                    continue;
                }
                sandbox.ok(&format!("f='{path}'; cp -a $f kept; {line}"));
                let restore = self.restore(&format!("{runner} fmtx extract s"));
                let dependents = touched.map(|touched| self.dependents(&[path], &touched));
                faults.add(&format!("{path}: {name}"), self.judge(&restore, dependents.as_ref()));
                sandbox.ok(&format!("f='{path}'; chmod -f u+rwx $f; rm -rf $f $f.part $f.sha256; mv kept $f"));
            }
        }
        faults
    }

    /// Zeroes sectors and flips bits in each file, one at a time, `count` of each.
    pub fn after_flaws(&self, count: usize) -> Faults {
        let mut random = Rng::with_seed(SEED);
        let mut faults = Faults::default();
        for file in self.files() {
            let sound = self.sandbox.read(&file);
            let length = sound.len() as u64;
            let mut try_flaw = |what: &str, range: Range<u64>, change: &dyn Fn(u8) -> u8| {
                if self.skips_trial() {
                    return;
                }
                let mut bytes = sound.clone();
                for byte in &mut bytes[range.start as usize..range.end as usize] {
                    *byte = change(*byte);
                }
                self.sandbox.write(&file, bytes);
                let verdict = self.judge(&self.restore("fmtx extract s"), Some(&self.dependents(&[&file], &range)));
                faults.add(&format!("{file}: {range:?} {what}"), verdict);
            };
            let last = (length - 1) / SECTOR;
            for sector in [vec![0, last], random.choose_multiple(1..last, count)].concat() {
                try_flaw("zeroed", sector * SECTOR..length.min((sector + 1) * SECTOR), &|_| 0);
            }
            for turn in 0..count {
                // A package's own records lie mostly at its ends.
                let near = random.u64(..length.min(400));
                let at = [near, length - 1 - near, random.u64(..length)][turn % 3];
                let bit = 1 << random.u8(..8);
                try_flaw(&format!("flipped by {bit}"), at..at + 1, &|byte| byte ^ bit);
            }
            self.sandbox.write(&file, sound);
        }
        faults
    }

    /// Fails each call of each kind in turn, or a sample of `most` of them.
    pub fn after_failing_calls(&self, most: usize) -> Faults {
        const CALLS: &str = "read,pread64,lseek,openat,statx,newfstatat,fstat,getdents64,readlink";
        /// The exit code when the call was the loader's.
        const NEVER_STARTED: i32 = 127;
        let mut faults = Faults::default();
        if !self.sandbox.has("strace", "strace -qq -o /dev/null true") {
            return faults;
        }
        let traced = |options: &str| {
            let restore = self.restore(&format!("strace -qq -y -s 0 -o calls {options} fmtx extract -j 1 s"));
            (restore, String::from_utf8_lossy(&self.sandbox.read("calls")).into_owned())
        };
        let (sound, calls) = traced(&format!("-e trace={CALLS}"));
        faults.add("no call fails", self.judge(&sound, None));
        let mut counts = BTreeMap::<&str, usize>::new();
        for (call, _) in calls.lines().filter_map(|line| line.split_once('(')) {
            *counts.entry(call).or_default() += 1;
        }
        assert!(counts.len() >= 4, "{counts:?}");
        for (call, count) in counts {
            for turn in Rng::with_seed(SEED).choose_multiple(1..=count, most) {
                if self.skips_trial() {
                    continue;
                }
                // A read that fails is tried once more, on its first sector.
                let last = if call == "pread64" { turn + 1 } else { turn };
                let (restore, calls) =
                    traced(&format!("-e trace={call} -e inject={call}:error=EIO:when={turn}..{last}"));
                let failed: Vec<_> = calls.lines().filter(|line| line.ends_with("(INJECTED)")).collect();
                if restore.run.code != NEVER_STARTED {
                    faults.add(&format!("{failed:?}"), self.judge(&restore, Some(&self.dependents_of_calls(&failed))));
                }
            }
        }
        faults
    }

    /// A call about anything but the input may cost everything.
    fn dependents_of_calls(&self, lines: &[&str]) -> Paths {
        let paths: Vec<_> = lines.iter().map(|line| self.path_in_call(line)).collect();
        let are_of_the_input = paths.iter().all(|path| lies_in(path.as_bytes(), b"s"));
        if are_of_the_input { self.dependents(&paths, &WHOLE) } else { self.everything() }
    }

    /// `line` is strace's, with the path of each descriptor.
    fn path_in_call(&self, line: &str) -> String {
        let between = |open: char, close: char| Some(line.split_once(open)?.1.split_once(close)?.0);
        let path = Path::new(between('<', '>').unwrap_or_default()).join(between('"', '"').unwrap_or_default());
        let path = path.strip_prefix(self.sandbox.path("").canonicalize().unwrap()).unwrap_or(&path);
        path.to_str().unwrap().trim_end_matches('/').into()
    }

    /// Reads the sound input in each way that there is to it.
    pub fn on_every_way(&self) -> Faults {
        let mut ways = vec![
            "fmtx extract -j 1 s",
            "fmtx extract -j 4 --no-mmap s",
            "fmtx extract --sparse s",
            "fmtx extract s OPTIONS -C out && fmtx extract s",
            "fmtx extract s OPTIONS -C out && fmtx extract --update s",
            "fmtx extract s OPTIONS -C out && fmtx extract --skip-existing s",
            "fmtx verify s OPTIONS && fmtx verify -r s OPTIONS && fmtx export s OPTIONS > /dev/null && fmtx extract s",
            "tar cf s.tar s && fmtx extract s.tar",
            "tar cf - s | gzip -1 | fmtx extract -",
            "fmtx create --overwrite outer.kiss s && fmtx extract outer.kiss/s",
        ];
        if self.sandbox.has_program("zip") {
            ways.push("zip -qr1 s.zip s && fmtx extract s.zip");
        }
        let mut faults = Faults::default();
        for way in sampled(3, ways) {
            faults.add(way, self.judge(&self.restore(&way.replace("OPTIONS", &self.options)), None));
        }
        faults
    }
}
