//! Content that compresses as real text does.

use fastrand::Rng;

/// Lines drawn from this project's own source, with a name changed in each so that no line repeats.
pub fn source_text(length: usize) -> Vec<u8> {
    let (mut pending, mut source) = (vec![std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src")], Vec::new());
    while let Some(path) = pending.pop() {
        match path.read_dir() {
            Ok(children) => pending.extend(children.map(|child| child.unwrap().path())),
            Err(_) => source.extend(std::fs::read_to_string(path).unwrap().lines().map(|line| format!("{line}\n"))),
        }
    }
    let (mut random, mut text) = (Rng::with_seed(1), Vec::new());
    while text.len() < length {
        let passage = source[random.usize(..source.len())..].iter().take(200);
        let name = format!("item{}", random.u16(..));
        for line in passage {
            // A text with tar's magic at byte 257 would pass for a damaged tar.
            text.extend(line.replace("self", &name).replace("ustar", "posix").bytes());
        }
    }
    text.truncate(length);
    text
}
