//! Two damaged copies, read as one.

use fastrand::Rng;

use super::mishaps::{Faults, Mishap, ONLY_A_PART, SEED, to_a_file};
use super::subject::Subject;

impl Subject {
    /// Does `count` pairs of mishaps to each file, one in the input and one in a copy of it. That may cost only what depends on
    /// the bytes that both have lost.
    pub fn with_a_copy(&self, count: usize) -> Faults {
        let sandbox = &self.sandbox;
        let runner = self.without_override();
        let mut random = Rng::with_seed(SEED);
        let mut faults = Faults::default();
        sandbox.ok("cp -a s t");
        faults.add("both sound", self.judge(&self.restore("fmtx extract s --with t"), None));
        for own in self.files() {
            let other = own.replacen('s', "t", 1);
            let size = sandbox.path(&own).metadata().unwrap().len();
            for _ in 0..count {
                let [first, second] = [(); 2].map(|()| {
                    // An INPUT that cannot even be opened is a mistake, and no damage.
                    let is_damage = |mishap: &Mishap| {
                        mishap.touched.is_some()
                            && mishap.name != ONLY_A_PART
                            && !(own == "s" && ["removed", "unreadable"].contains(&mishap.name))
                    };
                    let mishaps: Vec<_> = to_a_file(size, &mut random).into_iter().filter(is_damage).collect();
                    random.choice(mishaps).unwrap()
                });
                if self.skips_trial() {
                    continue;
                }
                sandbox.ok(&format!("f='{own}'; cp -a $f kept; {}; f='{other}'; {}", first.line, second.line));
                let restore = self.restore(&format!("{runner} fmtx extract s --with t"));
                let [one, two] = [&first, &second].map(|mishap| mishap.touched.clone().unwrap());
                let dependents = self.dependents(&[&own], &(one.start.max(two.start)..one.end.min(two.end)));
                let what = format!("{own}: {} at {one:?}, and in the copy {} at {two:?}", first.name, second.name);
                faults.add(&what, self.judge(&restore, Some(&dependents)));
                sandbox.ok(&format!("for f in '{own}' '{other}'; do rm -f $f; cp -a kept $f; done; rm kept"));
            }
        }
        faults
    }
}
