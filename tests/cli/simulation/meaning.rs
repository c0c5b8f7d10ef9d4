//! Three clones write as an application does, with a total, undeclared references, a natural key and a
//! number within a parent. Nothing conflicts, so every merge must go through with no rule stated.

use fastrand::Rng;

use crate::support::random::seeds;
use crate::support::{Clone, Team};

const SCHEMA: &str = "CREATE TABLE posts (id INTEGER PRIMARY KEY, title, comments_count DEFAULT 0);
    CREATE TABLE tags (id INTEGER PRIMARY KEY, word UNIQUE);
    CREATE TABLE comments (id INTEGER PRIMARY KEY, post_id, tag_id, position, body, UNIQUE (post_id, position));
    INSERT INTO posts (title) VALUES ('first')";
/// A comment's body says which post and tag it was written for.
const FAULTS: &str = "SELECT body FROM comments c LEFT JOIN posts p ON p.id = post_id LEFT JOIN tags t ON t.id = tag_id
        WHERE body NOT LIKE '% ' || coalesce(title, '?') || ' ' || coalesce(word, '?')
    UNION ALL SELECT title FROM posts p WHERE comments_count != (SELECT count(*) FROM comments WHERE post_id = p.id)
        OR comments_count != (SELECT coalesce(max(position), 0) FROM comments WHERE post_id = p.id)";

/// Returns how many comments it wrote.
fn write(me: &Clone, rng: &mut Rng, step: usize) -> usize {
    if rng.u8(..3) == 0 {
        me.sql(&format!("INSERT INTO posts (title) VALUES ('post{step}')"));
        return 0;
    }
    let (titles, word) = (me.rows("SELECT title FROM posts"), format!("tag{}", rng.u8(..5)));
    let title = &titles[rng.usize(..titles.len())];
    me.sql(&format!(
        "INSERT OR IGNORE INTO tags (word) VALUES ('{word}');
        UPDATE posts SET comments_count = comments_count + 1 WHERE title = '{title}';
        INSERT INTO comments SELECT NULL, p.id, t.id, comments_count, '{step} {title} {word}' FROM posts p, tags t
            WHERE title = '{title}' AND word = '{word}'"
    ));
    1
}

fn catch_up(me: &Clone, how: &str) {
    me.git(&["pull", "-q", how]);
    me.db(&["pull", "--on-conflict", "abort"]);
    assert_eq!(me.rows(FAULTS), [""; 0]);
}

#[test]
fn totals_references_and_natural_keys_survive_merges_and_rebases() {
    for seed in seeds(3) {
        let (team, mut rng, mut written) = (Team::new(), Rng::with_seed(seed), 0);
        let people = [team.start(SCHEMA), team.join(), team.join()];
        for step in 0..30 {
            let me = &people[rng.usize(..3)];
            written += write(me, &mut rng, step);
            if rng.bool() {
                me.commit("");
            }
            if rng.u8(..3) == 0 {
                catch_up(me, if rng.bool() { "--rebase" } else { "--no-rebase" });
                me.git(&["push", "-q"]);
            }
        }
        for me in &people {
            catch_up(me, "--no-rebase");
            me.publish("");
        }
        assert_eq!(people[2].rows("SELECT count(*) FROM comments"), [written.to_string()]);
    }
}
