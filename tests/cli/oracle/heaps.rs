//! The inputs of the oracle that have to be searched: a heap for `-r`, and a disk for `--carve`.

use std::ops::Range;

use super::subject::{Paths, Subject, WHOLE};
use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::disk::Disk;
use crate::support::kiss::archive;
use crate::support::qlmedia::Cartridge;
use crate::support::tables::{Partition, Records};
use crate::support::zip::Zip;
use crate::support::{gzip, noise};

/// A package's bytes, and where each member lies in them.
pub type Package = (Vec<u8>, Vec<(String, Range<u64>)>);

/// Stores and deflates in turn.
pub fn zip_of(members: &[(String, Vec<u8>)]) -> Package {
    let mut zip = Zip::default();
    let mut spans = Vec::new();
    for (number, (name, content)) in members.iter().enumerate() {
        let start = zip.position();
        let add = if number % 2 == 0 { Zip::stored } else { Zip::deflated };
        add(&mut zip, name.clone(), content);
        spans.push((name.clone(), start..zip.position()));
    }
    (zip.bytes(), spans)
}

pub fn tar_of(members: &[(String, Vec<u8>)]) -> Package {
    let mut tar = tar::Builder::new(Vec::new());
    let mut spans = Vec::new();
    for (name, content) in members {
        let start = tar.get_ref().len() as u64;
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        header.set_mode(0o644);
        tar.append_data(&mut header, name, &content[..]).unwrap();
        spans.push((name.clone(), start..tar.get_ref().len() as u64));
    }
    (tar.into_inner().unwrap(), spans)
}

fn kiss(seed: u64) -> Vec<u8> {
    archive(&[("one", noise(seed, 1500)), ("two", noise(seed + 100, 700))])
}

/// Archives, a note and another package. Only a zip's CRC could tell that a nameless member was damaged.
fn members(seed: u64, is_zip: bool) -> Vec<(String, Vec<u8>)> {
    let inner = zip_of(&[("i.kiss".into(), kiss(seed + 3)), ("nameless".into(), kiss(seed + 4))]).0;
    let third = if is_zip { "d/nameless" } else { "d/c.kiss" };
    let members = [
        ("a.kiss", kiss(seed)),
        ("b.kiss", kiss(seed + 1)),
        (third, kiss(seed + 2)),
        ("note.txt", b"none of its business".into()),
        ("inner.zip", inner),
    ];
    members.map(|(name, content)| (name.into(), content)).into()
}

/// A file depends on its member of the package that it lies in, and on a zip's directory. gzip loses all after a fault.
pub fn heap() -> Subject {
    let sandbox = Sandbox::in_memory();
    let packages = [("p.zip", zip_of(&members(0, true))), ("p.tar", tar_of(&members(10, false)))];
    for (name, (bytes, _)) in &packages {
        sandbox.write(format!("s/{name}"), bytes);
    }
    sandbox.write("s/d/p.tgz", gzip(&tar_of(&members(20, false)).0[..]));
    sandbox.write("s/d/loose.kiss", kiss(30));
    sandbox.write("s/work.mdv", Cartridge::new(&[("letter", &noise(31, 3000))]).qlay());
    let mut subject = Subject::new(sandbox, "-r");
    assert_eq!(subject.sandbox.names("out").len(), 33);
    for (name, (_, spans)) in packages {
        let file = format!("s/{name}");
        let end = spans.last().unwrap().1.end;
        for (member, span) in spans {
            subject.need(&file, span, subject.all_in(&format!("{name}/{member}")));
        }
        if name == "p.zip" {
            subject.need(&file, end..u64::MAX, subject.all_in(name));
        }
    }
    for name in ["d/p.tgz", "d/loose.kiss", "work.mdv"] {
        subject.need(&format!("s/{name}"), WHOLE, subject.all_in(name));
    }
    subject
}

/// The history object of one backup of these files.
fn history_of(files: &[(String, Vec<u8>)]) -> Vec<u8> {
    let row = |(name, content): &(String, Vec<u8>)| Row {
        object: Some(format!("{name}.atbake")),
        unchanged: false,
        ..Row::unchanged(&format!("/{name}"), content)
    };
    let history = json_history(&[&files.iter().map(row).collect::<Vec<_>>()]);
    // With the time that the objects state, losing the history changes no file.
    let history = String::from_utf8(history).unwrap().replace("1700000000.5", "1600000000.25");
    object(HISTORY, history.as_bytes(), Form::ENCRYPTED)
}

/// A file depends on its object alone. The history lies first, so that it outlives a cut.
pub fn carved_disk() -> Subject {
    let forms = Form::all().filter(|form| !form.without_iv).cycle();
    let files: Vec<_> =
        (0..12).map(|number| (format!("f{number}"), noise(number, 1500 * number as usize + 1))).collect();
    let mut disk = Disk::default();
    let mut add = |bytes: Vec<u8>| disk.file(600, &bytes) as u64..disk.0.len() as u64;
    add(history_of(&files));
    let spans: Vec<_> =
        files.iter().zip(forms).map(|((name, content), form)| add(object(name, content, form))).collect();
    disk.file(600, b"");
    let sandbox = Sandbox::in_memory();
    sandbox.write("s", &disk.0);
    let mut subject = Subject::new(sandbox, "--carve --key-file key");
    assert!(subject.sandbox.files("out") == files.iter().cloned().collect());
    for ((name, _), span) in files.into_iter().zip(spans) {
        subject.need("s", span, Paths::from([name.into_bytes()]));
    }
    subject
}

/// A file depends on its pieces, and on the records that list them.
pub fn disk_in_pieces() -> Subject {
    let files: Vec<_> =
        (0..4).map(|number| (format!("f{number}"), noise(number, 1100 + 1500 * number as usize))).collect();
    let forms = [Form::ENCRYPTED, Form { gzipped: true, ..Form::ENCRYPTED }].into_iter().cycle();
    let objects: Vec<_> = files.iter().zip(forms).map(|((name, content), form)| object(name, content, form)).collect();
    let mut partition = Partition::new(1024);
    partition.put(&history_of(&files));
    let tables = partition.interleave(&objects, 1).bytes.len() as u64;
    let sandbox = Sandbox::in_memory();
    sandbox.write("s", partition.finish(Records::Ext4, 0));
    let mut subject = Subject::new(sandbox, "--carve --key-file key");
    assert!(subject.sandbox.files("out") == files.iter().cloned().collect());
    for ((name, _), (_, runs)) in files.into_iter().zip(partition.files) {
        for span in runs.iter().map(|run| run.start * 1024..run.end * 1024).chain(std::iter::once(tables..u64::MAX)) {
            subject.need("s", span, Paths::from([name.clone().into_bytes()]));
        }
    }
    subject
}
