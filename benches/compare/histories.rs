//! Large ATBU histories.

use crate::race::{Race, Track};
use crate::support::atbak::{self, Form, Row};
use crate::support::write;

fn photos(count: usize) -> Vec<Row> {
    let path = |number: usize| format!("/home/me/photos/{}/IMG_{number}.jpg", number / 500);
    (0..count).map(|number| Row::unchanged(&path(number), &number.to_le_bytes())).collect()
}

pub fn json(track: &Track) {
    write(track.path("store").join(atbak::HISTORY), atbak::json_history(&[&photos(60_000)]));
    let peer = &format!("jq empty store/{}", atbak::HISTORY);
    let list = Race { name: "ATBU, JSON history of 60,000 files: list", ours: "fmtx list store", peer, target: 0.6 };
    track.race(list, || track.read("stdout").iter().filter(|&&byte| byte == b'\n').count() == 60_000);
}

/// Every snapshot lists all its files, so the larger history has ten million rows.
pub fn sqlite(track: &Track) {
    for (store, files) in [("small", 20_000), ("large", 200_000)] {
        let later = photos(files);
        let stored = |row: &Row| Row {
            object: row.digest.map(|digest| hex::encode(digest) + ".atbake"),
            unchanged: false,
            ..row.clone()
        };
        let first: Vec<_> = later.iter().map(stored).collect();
        for row in &first {
            write(row.location(&track.path(store)), "");
        }
        atbak::sqlite_history(
            &track.path(store).join(atbak::HISTORY),
            &[vec![&first[..]], vec![&later[..]; 49]].concat(),
        );
    }
    let list = Race {
        name: "ATBU store, 200,000 files x 50: list",
        ours: "fmtx list large",
        peer: "fmtx list small",
        target: 12.0,
    };
    track.race(list, || track.read("stdout").iter().filter(|&&byte| byte == b'\n').count() == 200_000);
    track.within("list of that store", 128, "$FMTX list large", |names| names.lines().count() == 200_000);
    let has_all = |lines: &str| lines.matches(" 200000 ").count() == 50;
    track.in_time("snapshots of that store, in 128 MiB", 7.0, "ulimit -d 131072; $FMTX snapshots large", has_all);
    let history = atbak::object("demo.atbuinf", &track.read(format!("large/{}", atbak::HISTORY)), Form::ENCRYPTED);
    write(track.path("flat/zz-20240101-004900.atbuinf"), history);
    let list = "TMPDIR=. $FMTX list flat --key-file key";
    track.within("list with that history only as an object", 128, list, |names| names.lines().count() == 200_000);
}
