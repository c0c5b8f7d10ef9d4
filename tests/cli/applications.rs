//! Two people work in a real application, which then judges the merge. No rule is stated.
//!
//! These run only under `make test-applications`, which installs them. The stories are in `tests/applications`.

use crate::support::{Clone, Team};

const STORIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/applications");
const INSTALLED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/test-applications");

/// Ann's work is published and Bob's is merged by git; then the reverse, with Ann's unpushed.
fn tell(script: &str, story: &str) {
    let run = |me: &Clone, step: &str| {
        let program = if script.ends_with(".rb") { "ruby" } else { "python3" };
        let me = me.with("PYTHONPATH", INSTALLED).with("PYTHONPYCACHEPREFIX", &format!("{INSTALLED}/bytecode"));
        me.run(program, &[&format!("{STORIES}/{script}"), me.file.to_str().unwrap(), story, step]).exits(0);
    };
    for (first, second, through_git) in [("ann", "bob", true), ("bob", "ann", false)] {
        let team = Team::new();
        let colleague = team.checkout(&[]).on("app.gpkg");
        colleague.db(&["init", "--path", "app.gpkg", "--remote", team.store.to_str().unwrap()]);
        run(&colleague, "start");
        colleague.publish("");
        let me = team.join().on("app.gpkg");
        if script.contains("sqlite_vec") {
            me.write(".stencila/db.local.toml", format!("extensions = ['{INSTALLED}/sqlite_vec/vec0']"));
        }
        run(&colleague, first);
        colleague.publish("");
        run(&me, second);
        if through_git {
            me.commit("");
        }
        me.git(&["pull", "-q", "--no-rebase"]);
        me.db(&["pull", "--on-conflict", "abort"]);
        run(&me, "judge");
    }
}

macro_rules! stories {
    ($($application:ident $script:literal: $($story:ident),+;)*) => {$(
        mod $application {$(
            #[test]
            #[ignore = "needs `make test-applications`"]
            fn $story() {
                super::tell($script, stringify!($story));
            }
        )+}
    )*};
}

stories! {
    active_record "with_active_record.rb": comments, deletes, pictures, rename;
    django "with_django.py": users, groups, one_group;
    django_models "with_django_models.py": books, stock, ordered, deletes, new_field;
    gdal "with_gdal.py": features, layers;
    optuna "with_optuna.py": one_study, own_studies, one_new_study;
    sqlalchemy "with_sqlalchemy.py": shops, rename, backfill;
    sqlite_vec "with_sqlite_vec.py": notes, keys;
}
