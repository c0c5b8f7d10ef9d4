//! Some of the merges in `tests/scenarios`, through the binary, git and a colleague's clone. The library's
//! tests run them all.

#[path = "../scenarios/files.rs"]
mod files;

use self::files::Expected;
use crate::merges::diverged;
use crate::support::{Team, oracle};

/// In one order the local edit is unpushed, and in the other it is committed and merged by git.
#[test]
fn each_goes_as_expected_from_clone_to_clone() {
    for scenario in files::scenarios(6) {
        for ([mine, theirs], through_git) in scenario.orders().into_iter().zip([false, true]) {
            println!("{}, through git: {through_git}", scenario.name);
            match &scenario.expected {
                Expected::Rows { query, rows } => {
                    let (colleague, me) = Team::new().pair(&scenario.base);
                    colleague.publish(theirs);
                    me.sql(mine);
                    if through_git {
                        me.commit("");
                    }
                    me.update();
                    assert_eq!(me.rows(query), *rows);
                    assert_eq!(me.rows("PRAGMA integrity_check"), ["ok"]);
                    me.publish("");
                    colleague.update();
                    colleague.assert_same(&me);
                }
                Expected::Stop(words) => {
                    let (_, me) = diverged(&scenario.base, theirs, mine);
                    let before = oracle::contents(&me.file);
                    me.try_db(&["pull"]).exits(3).says(words);
                    assert!(oracle::contents(&me.file) == before);
                }
            }
        }
    }
}
