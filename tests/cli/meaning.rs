//! What applications mean by their rows, with no rule stated. Each scenario is tried in both directions.

use crate::merges::{merges, scenarios, stops};

pub const POSTS: &str =
    "CREATE TABLE posts (id INTEGER PRIMARY KEY, title); INSERT INTO posts (title) VALUES ('old'), ('older');";
pub const POST: &str = "INSERT INTO posts (title) VALUES ('WHO');";
pub const OWN: &[&str] = &["ann|ann", "bob|bob"];

/// One script as each of two people runs it.
macro_rules! both {
    ($($script:tt)+) => {
        [&format!($($script)+).replace("WHO", "ann"), &format!($($script)+).replace("WHO", "bob")]
    };
}
pub(crate) use both;

const COUNTED: &str = "CREATE TABLE posts (id INTEGER PRIMARY KEY, title, comments_count); INSERT INTO posts VALUES (1, 'old', 1);
    CREATE TABLE comments (id INTEGER PRIMARY KEY AUTOINCREMENT, post_id INTEGER, who); INSERT INTO comments VALUES (1, 1, 'old');";
const COMMENT: &str =
    "INSERT INTO comments VALUES (NULL, 1, 'WHO'); UPDATE posts SET comments_count = comments_count + 1;";
const COUNTS: &str = "SELECT comments_count, (SELECT count(*) FROM comments) FROM posts";
const STOCK: &str = "CREATE TABLE stock (item TEXT PRIMARY KEY, level); INSERT INTO stock VALUES ('tea', 100);
    CREATE TABLE sales (id INTEGER PRIMARY KEY, item, boxes, who);
    CREATE TRIGGER sell AFTER INSERT ON sales BEGIN UPDATE stock SET level = level - 6 * new.boxes WHERE item = new.item; END;";
pub const LINES: &str = "CREATE TABLE lines (doc, line_no INTEGER, who, PRIMARY KEY (doc, line_no)); INSERT INTO lines VALUES ('d', 1, 'old');
    CREATE TABLE remarks (who TEXT PRIMARY KEY, doc, line_no, FOREIGN KEY (doc, line_no) REFERENCES lines);";
pub const REMARKS: &str = "SELECT r.who, l.who FROM remarks r JOIN lines l USING (doc, line_no) ORDER BY 1";
const CUSTOMERS: &str = "CREATE TABLE customers (id INTEGER PRIMARY KEY, name, created_at); CREATE TABLE invoices (id TEXT PRIMARY KEY, customer REFERENCES customers);
    INSERT INTO customers (name, created_at) VALUES ('first', '2025-01-01'), ('last', '2025-01-01');";
const REPLACED: &str =
    "DELETE FROM customers WHERE id = 2; INSERT INTO customers (name, created_at) VALUES ('stranger', '2025-01-01')";
const UNUSED: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, a, b, c, d)";
const PAIRS: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, a, b); INSERT INTO t VALUES (1, 'a1', 'b1');";

scenarios!(merges {
    a_reference_named_after_its_table: &format!("{POSTS} CREATE TABLE likes (Id INTEGER PRIMARY KEY, PostId TEXT, who)"),
        both!("{POST} INSERT INTO likes VALUES (NULL, last_insert_rowid(), 'WHO')"), "SELECT who, title FROM likes JOIN posts p ON p.id = PostId ORDER BY 1", OWN;
    an_abbreviated_reference: "CREATE TABLE departments (id INTEGER PRIMARY KEY, name); CREATE TABLE desks (who, depart_id)",
        both!("INSERT INTO departments VALUES (1, 'WHO'); INSERT INTO desks VALUES ('WHO', 1)"), "SELECT who, name FROM desks JOIN departments ON id = depart_id ORDER BY 1", OWN;
    one_end_of_a_link: &format!("{POSTS} CREATE TABLE links (who, post_from_id, post_to_id)"),
        both!("{POST} INSERT INTO links VALUES ('WHO', 1, 3)"), "SELECT who, title FROM links JOIN posts ON id = post_to_id ORDER BY 1", OWN;
    a_reference_up_a_tree: "CREATE TABLE topics (id INTEGER PRIMARY KEY, who, topic_parent, root_id)",
        both!("INSERT INTO topics VALUES (1, 'WHO', 0, 1), (2, 'WHO', 1, 1)"),
        "SELECT t.who, p.who FROM topics t JOIN topics p ON p.id = t.topic_parent AND p.id = t.root_id ORDER BY 1", OWN;
    an_id_that_points_only_at_new_rows: &format!("{POSTS} CREATE TABLE pins (who, object_id); INSERT INTO pins VALUES (NULL, 1), (NULL, 2)"),
        both!("{POST} INSERT INTO pins VALUES ('WHO', 3)"), "SELECT who, title FROM pins JOIN posts ON id = object_id WHERE who NOT NULL ORDER BY 1", OWN;
    an_id_in_a_column_of_a_search_table: &format!("{POSTS} CREATE VIRTUAL TABLE words USING fts5(who, docid UNINDEXED); INSERT INTO words (rowid, docid) VALUES (11, 1), (12, 2)"),
        both!("{POST} INSERT INTO words VALUES ('WHO', 3)"), "SELECT who, title FROM words JOIN posts ON id = docid WHERE who NOT NULL ORDER BY 1", OWN;
    a_value_that_is_older_than_the_row_is_not_its_id: "CREATE TABLE jobs (who, state_id); INSERT INTO jobs VALUES (NULL, 1); CREATE TABLE logs (id INTEGER PRIMARY KEY, who)",
        both!("INSERT INTO jobs VALUES ('WHO', 1); INSERT INTO logs VALUES (1, 'WHO')"), "SELECT DISTINCT state_id FROM jobs", &["1"];
    a_reference_to_a_subclass: &format!("{POSTS} CREATE TABLE polls (post BIGINT PRIMARY KEY REFERENCES posts); CREATE TABLE votes (who, poll_id)"),
        both!("{POST} INSERT INTO polls VALUES (3); INSERT INTO votes VALUES ('WHO', 3)"), "SELECT who, title FROM votes JOIN posts ON id = poll_id ORDER BY 1", OWN;
    a_list_of_ids: &format!("{POSTS} CREATE TABLE lists (who TEXT PRIMARY KEY, post_ids)"),
        both!("{POST} INSERT INTO lists VALUES ('WHO', json_array(1, last_insert_rowid()))"), "SELECT who, title FROM lists JOIN posts ON id = post_ids ->> 1 ORDER BY 1", OWN;
    a_reference_named_as_its_parents_key: "CREATE TABLE versions (vid INTEGER PRIMARY KEY AUTOINCREMENT, title); CREATE TABLE pages (who, vid)",
        both!("INSERT INTO versions VALUES (1, 'WHO'); INSERT INTO pages VALUES ('WHO', 1)"), "SELECT who, title FROM pages JOIN versions USING (vid) ORDER BY 1", OWN;
    a_kind_and_a_bare_id: &format!("{POSTS} CREATE TABLE files (who, type, id TEXT); CREATE TABLE changes (who, collection, item TEXT)"),
        both!("{POST} INSERT INTO files VALUES ('WHO', 'post', 3); INSERT INTO changes VALUES ('WHO', 'posts', 3)"),
        "SELECT who, title FROM files JOIN changes USING (who) JOIN posts p ON p.id = files.id AND p.id = item ORDER BY 1", OWN;
    a_kind_and_an_id: &format!("{POSTS} CREATE TABLE users (id INTEGER PRIMARY KEY); INSERT INTO users VALUES (3); CREATE TABLE pictures (who, owner_type, owner_id)"),
        both!("{POST} INSERT INTO pictures VALUES ('WHO', 'Post', last_insert_rowid()), ('WHO', 'User', 3)"),
        "SELECT who, title FROM pictures JOIN posts ON id = owner_id AND owner_type = 'Post' UNION ALL SELECT DISTINCT owner_type, owner_id FROM pictures WHERE owner_type = 'User' ORDER BY 1",
        &["User|3", "ann|ann", "bob|bob"];
    a_content_type_and_an_id_as_text: &format!("{POSTS} CREATE TABLE content_types (id INTEGER PRIMARY KEY, app_label, model); INSERT INTO content_types VALUES (1, 'blog', 'post');
            CREATE TABLE log (who, content_type_id REFERENCES content_types, object_id TEXT)"),
        both!("{POST} INSERT INTO log VALUES ('WHO', 1, last_insert_rowid())"), "SELECT who, title FROM log JOIN posts ON id = object_id ORDER BY 1", OWN;
    a_search_table_under_the_rows_ids: &format!("{POSTS} CREATE VIRTUAL TABLE search USING fts5(words)"),
        ["INSERT INTO posts (title) VALUES ('ann')", "INSERT INTO posts (title) VALUES ('bob'); INSERT INTO search (rowid, words) VALUES (3, 'bob')"],
        "SELECT title FROM search JOIN posts ON id = search.rowid", &["bob"];
    a_contentless_index_that_a_trigger_fills: "CREATE TABLE posts (id INTEGER PRIMARY KEY, title); CREATE VIRTUAL TABLE f USING fts5(title, content = '');
            CREATE TRIGGER t AFTER INSERT ON posts BEGIN INSERT INTO f (rowid, title) VALUES (new.id, new.title); END",
        both!("{POST}"), "SELECT title FROM posts WHERE id IN (SELECT rowid FROM f('bob'))", &["bob"];
    a_count_that_the_application_keeps: COUNTED, both!("{COMMENT}"), COUNTS, &["3|3"];
    a_count_after_both_deleted_one_row: COUNTED,
        both!("DELETE FROM comments; UPDATE posts SET comments_count = 0; {COMMENT} {COMMENT}"), COUNTS, &["4|4"];
    a_count_of_rows_with_no_known_link: &COUNTED.replace("post_id", "what"), both!("{COMMENT}"), COUNTS, &["3|3"];
    a_total_beside_the_rows_that_it_sums: "CREATE TABLE funds (id INTEGER PRIMARY KEY); CREATE TABLE fund_states (fund_id, currentamount); CREATE TABLE gifts (fund_id, cents);
            INSERT INTO funds VALUES (1); INSERT INTO fund_states VALUES (1, 0)",
        ["INSERT INTO gifts VALUES (1, 30); UPDATE fund_states SET currentamount = 30", "INSERT INTO gifts VALUES (1, 50); UPDATE fund_states SET currentamount = 50"],
        "SELECT currentamount FROM fund_states", &["80"];
    a_counter_that_gives_out_ids: &format!("{POSTS} CREATE TABLE ids (name PRIMARY KEY, next_val, max_players); INSERT INTO ids VALUES ('posts', 3, 3)"),
        both!("{POST} UPDATE ids SET next_val = 4, max_players = 4"), "SELECT next_val, max_players FROM ids", &["5|4"];
    a_token_that_every_edit_changes: "CREATE TABLE t (id TEXT PRIMARY KEY, a, b, ConcurrencyStamp); INSERT INTO t VALUES ('k', 0, 0, 'x')",
        ["UPDATE t SET a = 1, ConcurrencyStamp = 'y'", "UPDATE t SET b = 1, ConcurrencyStamp = 'z'"], "SELECT a, b FROM t", &["1|1"];
    a_search_table_with_a_run_on_name: &format!("{POSTS} CREATE VIRTUAL TABLE postindex USING fts5(words)"),
        both!("{POST} INSERT INTO postindex (rowid, words) VALUES (3, 'by' || 'WHO')"), "SELECT substr(words, 3), title FROM postindex JOIN posts ON id = postindex.rowid ORDER BY 1", OWN;
    a_count_of_a_rows_edits: "CREATE TABLE t (id TEXT PRIMARY KEY, a, b, lock_version); INSERT INTO t VALUES ('k', 0, 0, 0)",
        ["UPDATE t SET a = 1, lock_version = 1", "UPDATE t SET b = 1, lock_version = 2"], "SELECT * FROM t", &["k|1|1|3"];
    a_count_beside_rows_with_two_parents: "CREATE TABLE user_stats (user_id, followers_count); CREATE TABLE follows (user_id, followed_user_id); INSERT INTO user_stats VALUES (1, 0)",
        ["INSERT INTO follows VALUES (2, 1); UPDATE user_stats SET followers_count = 1", "INSERT INTO follows VALUES (3, 1); UPDATE user_stats SET followers_count = 1"],
        "SELECT followers_count FROM user_stats", &["2"];
    a_total_of_totals: &format!("{COUNTED} CREATE TABLE blogs (id INTEGER PRIMARY KEY, total); INSERT INTO blogs VALUES (1, 1); ALTER TABLE posts ADD blog_id DEFAULT 1"),
        both!("{COMMENT} UPDATE blogs SET total = 2"), "SELECT total, comments_count FROM blogs, posts", &["3|3"];
    a_level_that_a_trigger_keeps: STOCK, both!("INSERT INTO sales VALUES (NULL, 'tea', 2, 'WHO')"), "SELECT level FROM stock", &["76"];
    a_total_that_a_trigger_starts: "CREATE TABLE days (day TEXT PRIMARY KEY, n); CREATE TABLE visits (day, who);
            CREATE TRIGGER t AFTER INSERT ON visits BEGIN INSERT INTO days VALUES (new.day, 1) ON CONFLICT DO UPDATE SET n = n + 1; END",
        both!("INSERT INTO visits VALUES ('monday', 'WHO')"), "SELECT n FROM days", &["2"];
    the_same_correction_counts_once: COUNTED, both!("UPDATE posts SET comments_count = 2"), COUNTS, &["2|1"];
    a_time_of_last_change: "CREATE TABLE t (id TEXT PRIMARY KEY, a, b, updatedAt); INSERT INTO t VALUES ('k', 0, 0, '2025-01-01 00:00')",
        ["UPDATE t SET a = 1, updatedAt = '2025-01-03T00:00:00+12:00'", "UPDATE t SET b = 1, updatedAt = '2025-01-02 20:00:00Z'"], "SELECT * FROM t", &["k|1|1|2025-01-02 20:00:00Z"];
    cells_that_go_with_the_latest_time: "CREATE TABLE t (id TEXT PRIMARY KEY, last_poster, bumped, last_posted_at); INSERT INTO t (id) VALUES ('k')",
        ["UPDATE t SET last_poster = 'ann', bumped = '2025-01-03', last_posted_at = '2025-01-03'", "UPDATE t SET last_poster = 'bob', bumped = '2025-01-02', last_posted_at = '2025-01-02'"],
        "SELECT * FROM t", &["k|ann|2025-01-03|2025-01-03"];
    a_reference_to_the_latest_row: &format!("{POSTS} CREATE TABLE blogs (id TEXT PRIMARY KEY, latest_post_id); INSERT INTO blogs VALUES ('k', 2)"),
        both!("{POST} UPDATE blogs SET latest_post_id = 3"), "SELECT latest_post_id FROM blogs", &["4"];
    a_natural_key_in_lower_case: "CREATE TABLE tags (id INTEGER PRIMARY KEY, name); CREATE UNIQUE INDEX i ON tags (lower(name))",
        ["INSERT INTO tags VALUES (1, 'news')", "INSERT INTO tags VALUES (1, 'other'), (2, 'news')"], "SELECT name FROM tags ORDER BY 1", &["news", "other"];
    equal_rows_that_are_linked_to_different_rows: &format!("{POSTS} CREATE TABLE blocks (id INTEGER PRIMARY KEY, body); CREATE TABLE post_blocks (id INTEGER PRIMARY KEY, post_id, block_id)"),
        both!("{POST} INSERT INTO blocks VALUES (1, ''); INSERT INTO post_blocks VALUES (1, 3, 1)"), "SELECT count(DISTINCT block_id), (SELECT count(*) FROM blocks) FROM post_blocks", &["2|2"];
    equal_rows_with_a_name_stay_one: &format!("{POSTS} CREATE TABLE tags (id INTEGER PRIMARY KEY, name); CREATE TABLE post_tags (id INTEGER PRIMARY KEY, post_id, tag_id)"),
        both!("{POST} INSERT INTO tags VALUES (1, 'news'); INSERT INTO post_tags VALUES (1, 3, 1)"), "SELECT count(*), (SELECT count(*) FROM tags) FROM post_tags", &["2|1"];
    a_natural_key: "CREATE TABLE tags (id INTEGER PRIMARY KEY, name UNIQUE, created_at); CREATE TABLE tagged (who TEXT PRIMARY KEY, tag_id)",
        ["INSERT INTO tags VALUES (1, 'news', '2025-01-02'); INSERT INTO tagged VALUES ('ann', 1)", "INSERT INTO tags VALUES (1, 'other', '2025-01-01'), (2, 'news', '2025-01-01'); INSERT INTO tagged VALUES ('bob', 2)"],
        "SELECT who, name, created_at FROM tagged JOIN tags ON id = tag_id ORDER BY 1", &["ann|news|2025-01-01", "bob|news|2025-01-01"];
    a_natural_key_under_random_keys: "CREATE TABLE tags (id TEXT PRIMARY KEY, name UNIQUE); CREATE TABLE tagged (who TEXT PRIMARY KEY, tag)",
        both!("INSERT INTO tags VALUES (hex(randomblob(16)), 'news'); INSERT INTO tagged SELECT 'WHO', id FROM tags"),
        "SELECT who, name FROM tagged JOIN tags ON id = tag ORDER BY 1", &["ann|news", "bob|news"];
    a_number_within_a_parent: &format!("{POSTS} CREATE TABLE drafts (id INTEGER PRIMARY KEY, post_id, version, who); INSERT INTO drafts VALUES (1, 1, 1, 'old')"),
        both!("INSERT INTO drafts VALUES (NULL, 1, 2, 'WHO'), (NULL, 1, 3, 'WHO')"), "SELECT group_concat(version) FROM drafts", &["1,2,3,4,5"];
    an_id_within_a_parent: &format!("{POSTS} CREATE TABLE tasks (id INTEGER PRIMARY KEY, post_id, inner_id, who); INSERT INTO tasks VALUES (1, 1, 1, 'old')"),
        both!("INSERT INTO tasks VALUES (2, 1, 2, 'WHO')"), "SELECT group_concat(inner_id) FROM tasks", &["1,2,3"];
    the_highest_number_of_other_rows_is_no_sequence: &format!("{POSTS} CREATE TABLE threads (id INTEGER PRIMARY KEY, post_id, highest_number, who); INSERT INTO threads VALUES (1, 1, 3, 'old')"),
        both!("INSERT INTO threads VALUES (2, 1, 1, 'WHO')"), "SELECT group_concat(highest_number) FROM threads", &["3,1,1"];
    a_new_order_beside_an_edit: &format!("{POSTS} CREATE TABLE steps (id INTEGER PRIMARY KEY, post_id, position, body); INSERT INTO steps VALUES (1, 1, 1, 'a'), (2, 1, 2, 'b')"),
        ["UPDATE steps SET position = 3 - position", "UPDATE steps SET body = 'A' WHERE id = 1"], "SELECT body FROM steps ORDER BY position", &["b", "A"];
    a_reference_that_is_named_like_an_inner_id: &format!("{POSTS} CREATE TABLE shots (id INTEGER PRIMARY KEY, post_id, sequence_id REFERENCES posts, who); INSERT INTO shots VALUES (1, 1, 1, 'old')"),
        both!("INSERT INTO shots VALUES (2, 1, 2, 'WHO')"), "SELECT group_concat(sequence_id) FROM shots", &["1,2,2"];
    a_number_in_a_key: LINES, both!("INSERT INTO lines VALUES ('d', 2, 'WHO'); INSERT INTO remarks VALUES ('WHO', 'd', 2)"), REMARKS, OWN;
    a_number_in_a_key_that_another_table_repeats: &format!("{LINES} CREATE TABLE marks (who, doc, line_no, PRIMARY KEY (doc, who))"),
        both!("INSERT INTO lines VALUES ('d', 2, 'WHO'); INSERT INTO marks VALUES ('WHO', 'd', 2)"), &REMARKS.replace("remarks", "marks"), OWN;
    two_rows_under_one_reused_id: CUSTOMERS,
        both!("DELETE FROM customers WHERE id = 2; INSERT INTO customers VALUES (NULL, 'WHO', '2025-06-01'); INSERT INTO invoices VALUES ('WHO', 2)"),
        "SELECT i.id, name FROM invoices i JOIN customers c ON c.id = customer ORDER BY 1", OWN;
    a_corrected_last_row_keeps_its_children: CUSTOMERS, ["UPDATE customers SET name = 'Last Ltd' WHERE id = 2", "INSERT INTO invoices VALUES ('i', 2)"],
        "SELECT name FROM invoices JOIN customers c ON c.id = customer", &["Last Ltd"];
    a_renamed_column: POSTS, ["ALTER TABLE posts RENAME title TO name", "UPDATE posts SET title = 'old!' WHERE id = 1; INSERT INTO posts VALUES (3, 'new')"], "SELECT name FROM posts", &["old!", "older", "new"];
    a_column_renamed_behind_a_dropped_one: UNUSED, ["ALTER TABLE t DROP a; ALTER TABLE t RENAME c TO x", "INSERT INTO t VALUES (1, NULL, 'b', 'c', 'd')"], "SELECT b, x, d FROM t", &["b|c|d"];
    a_new_foreign_key_to_a_renamed_table: POSTS, ["ALTER TABLE posts RENAME TO articles; INSERT INTO articles VALUES (3, 'ann')", "INSERT INTO posts VALUES (3, 'bob'); CREATE TABLE c (p REFERENCES posts); INSERT INTO c VALUES (3)"],
        "SELECT title, k.\"table\" FROM c JOIN articles a ON a.id = p, pragma_foreign_key_list('c') k", &["bob|articles"];
    columns_that_traded_names: PAIRS, ["ALTER TABLE t RENAME a TO x; ALTER TABLE t RENAME b TO a; ALTER TABLE t RENAME x TO b", "INSERT INTO t VALUES (2, 'a2', 'b2')"], "SELECT a, b FROM t", &["b1|a1", "b2|a2"];
    tables_that_traded_names: "CREATE TABLE a (id INTEGER PRIMARY KEY, v); CREATE TABLE b (id INTEGER PRIMARY KEY, v); INSERT INTO a VALUES (1, 'a1'); INSERT INTO b VALUES (1, 'b1')",
        ["ALTER TABLE a RENAME TO x; ALTER TABLE b RENAME TO a; ALTER TABLE x RENAME TO b", "INSERT INTO a VALUES (2, 'a2')"], "SELECT v FROM b", &["a1", "a2"];
    an_optional_column_set_in_some_rows: &format!("{POSTS} {}", POST.repeat(3)),
        ["ALTER TABLE posts ADD stars DEFAULT 0; UPDATE posts SET stars = 5 WHERE id > 1", "INSERT INTO posts (title) VALUES ('bob')"], "SELECT stars FROM posts WHERE title = 'bob'", &["0"];
    a_column_filled_with_one_value: POSTS,
        ["CREATE TABLE n (id INTEGER PRIMARY KEY, title, stars NOT NULL); INSERT INTO n SELECT *, 3 FROM posts; DROP TABLE posts; ALTER TABLE n RENAME TO posts; INSERT INTO posts VALUES (3, 'ann', 5)", "INSERT INTO posts VALUES (3, 'bob')"],
        "SELECT title, stars FROM posts WHERE id > 2 ORDER BY 1", &["ann|5", "bob|3"];
});

scenarios!(stops {
    ids_from_elsewhere: POSTS, both!("INSERT INTO posts VALUES (84213, 'WHO')"), "id 84213 into posts";
    ids_from_elsewhere_in_small_steps: &format!("{POSTS} INSERT INTO posts VALUES (5, 'fifth')"), both!("INSERT INTO posts VALUES (8, 'WHO')"), "id 8 into posts";
    an_id_that_names_no_table: &format!("{POSTS} CREATE TABLE pins (who TEXT PRIMARY KEY, thing_id)"), both!("{POST} INSERT INTO pins VALUES ('WHO', 3)"), "`not_references = [\"thing_id\"]`";
    an_id_as_the_value_of_a_property: &format!("{POSTS} CREATE TABLE meta (name, value TEXT); INSERT INTO meta VALUES ('colour', 'red')"),
        both!("{POST} INSERT INTO meta VALUES ('cover of WHO', 3)"), "adding a `when`";
    a_nameless_column_of_ids: &format!("{POSTS} {POST} CREATE TABLE pins (who, what); INSERT INTO pins (what) VALUES (1), (2), (3)"),
        both!("{POST} INSERT INTO pins VALUES ('WHO', 4)"), "pins.what holds 4";
    a_rows_own_reference_repeated_in_json: &format!("{POSTS} CREATE TABLE drafts (post_id, content)"),
        both!("{POST} INSERT INTO drafts VALUES (3, json_object('pk', 3, 'by', 'WHO'))"), "has 3 under \"pk\"";
    an_id_in_json_under_another_name: &format!("{POSTS} CREATE TABLE boards (who, layout)"),
        both!("{POST} INSERT INTO boards VALUES ('WHO', json_object('cardIds', json_array(1, 3)))"), "has 3 under \"cardIds\"";
    an_id_in_an_address: &format!("{POSTS} CREATE TABLE aliases (who, path)"), both!("{POST} INSERT INTO aliases VALUES ('WHO', '/node/3')"), "holds `/node/3`";
    an_inner_id_that_replies_may_hold: &format!("{POSTS} CREATE TABLE remarks (id INTEGER PRIMARY KEY, post_id, local_id, parent_id, who); INSERT INTO remarks VALUES (1, 1, 1, NULL, 'old')"),
        both!("INSERT INTO remarks VALUES (2, 1, 2, 1, 'WHO')"), "the local_id 2";
    an_id_that_fits_two_tables: &format!("{POSTS} CREATE TABLE tags (id INTEGER PRIMARY KEY AUTOINCREMENT, who); INSERT INTO tags (id) VALUES (2); CREATE TABLE pins (who, thing_id)"),
        both!("{POST} INSERT INTO tags VALUES (3, 'WHO'); INSERT INTO pins VALUES ('WHO', 3)"), "table = \"tags\"";
    an_id_that_is_named_like_an_inner_one: &format!("{POSTS} CREATE TABLE pins (who TEXT PRIMARY KEY, display_id)"),
        ["INSERT INTO posts (title) VALUES ('ann'); INSERT INTO pins VALUES ('ann', 3)", "INSERT INTO posts (title) VALUES ('bob'), ('bob'); INSERT INTO pins VALUES ('bob', 3), ('eve', 3)"], "pins.display_id holds 3";
    an_id_in_json: &format!("{POSTS} CREATE TABLE jobs (who TEXT PRIMARY KEY, payload)"), both!("{POST} INSERT INTO jobs VALUES ('WHO', json_object('postId', 3))"), "JSON in jobs.payload";
    a_child_of_a_deleted_row_with_no_foreign_key: &format!("{POSTS} CREATE TABLE likes (post_id)"), ["DELETE FROM posts WHERE id = 1", "INSERT INTO likes VALUES (1)"], "would break a foreign key";
    a_number_that_may_be_a_total: &COUNTED.replace("comments_count", "weight"), both!("{}", COMMENT.replace("comments_count", "weight")), "`columns = { weight = \"sum\" }`";
    a_total_that_its_rows_do_not_explain: COUNTED,
        [&COMMENT.replace("WHO", "ann").replace("+ 1", "+ 7"), &COMMENT.replace("+ 1", "+ 9")], "it may be a total";
    a_quantity_beside_other_rows_of_its_parent: "CREATE TABLE order_items (order_id, quantity); CREATE TABLE remarks (order_id, who); INSERT INTO order_items VALUES (1, 1)",
        both!("UPDATE order_items SET quantity = 2; INSERT INTO remarks VALUES (1, 'WHO')"), "it may be a total";
    equal_rows_that_a_trigger_counts: STOCK, both!("INSERT INTO sales VALUES (NULL, 'tea', 2, NULL)"), "`identity = []`";
    two_children_in_a_nested_set: "CREATE TABLE t (id INTEGER PRIMARY KEY, parent_id, lft, rgt, who); INSERT INTO t VALUES (1, NULL, 1, 2, 'old')",
        both!("UPDATE t SET rgt = 4; INSERT INTO t VALUES (2, 1, 2, 3, 'WHO')"), "would no longer nest";
    an_id_that_may_number_rows_within_a_parent: "CREATE TABLE tracks (id INT, list, who, UNIQUE (list, id)); INSERT INTO tracks VALUES (1, 'l', 'old')",
        both!("INSERT INTO tracks VALUES (2, 'l', 'WHO')"), "`sequence = { column = \"id\"";
    a_number_below_the_highest: &format!("{POSTS} CREATE TABLE drafts (id INTEGER PRIMARY KEY, post_id, version, who); INSERT INTO drafts VALUES (1, 1, 3, 'old')"),
        both!("INSERT INTO drafts VALUES (2, 1, 1, 'WHO')"), "the version 1";
    a_count_that_one_side_has_just_started: &format!("{POSTS} CREATE TABLE likes (post_id)"), ["ALTER TABLE posts ADD likes_count DEFAULT 0", "INSERT INTO likes VALUES (1)"], "posts.likes_count seems to count";
    unlike_rows_under_one_unique_value: "CREATE TABLE pages (id INTEGER PRIMARY KEY, slug UNIQUE, body)", both!("INSERT INTO pages VALUES (1, 'home', 'WHO')"), "`identity = [\"slug\"]`";
    a_child_of_a_row_whose_id_may_be_reused: CUSTOMERS, [REPLACED, "INSERT INTO invoices VALUES ('i', 2)"], "`immutable = [\"name\"]`";
    a_child_of_a_row_whose_id_is_reused: CUSTOMERS, [&REPLACED.replace("01-01", "06-01"), "INSERT INTO invoices VALUES ('i', 2)"], "would break a foreign key";
    a_column_renamed_in_two_ways: POSTS, both!("ALTER TABLE posts RENAME title TO WHO"), "renamed column posts.title to";
    a_column_renamed_beside_a_dropped_one: UNUSED, ["ALTER TABLE t DROP a; ALTER TABLE t RENAME b TO x", "INSERT INTO t VALUES (1, 'a', NULL, 'c', 'd')"], "t.a";
    a_table_renamed_in_two_ways: POSTS, both!("ALTER TABLE posts RENAME TO WHO"), "renamed table posts to";
    an_optional_column_that_was_backfilled: &format!("{POSTS} {}", POST.repeat(3)),
        ["ALTER TABLE posts ADD slug; UPDATE posts SET slug = upper(title)", "INSERT INTO posts (title) VALUES ('bob')"], "filled it in every row";
    a_few_rows_that_a_migration_filled: &format!("{POSTS} CREATE TABLE schema_migrations (version)"),
        ["ALTER TABLE posts ADD slug; UPDATE posts SET slug = upper(title); INSERT INTO schema_migrations VALUES (2)", "INSERT INTO posts (title) VALUES ('bob')"], "filled it in every row";
    a_column_filled_row_by_row: POSTS,
        ["CREATE TABLE n (id INTEGER PRIMARY KEY, title, slug NOT NULL); INSERT INTO n SELECT *, upper(title) FROM posts; DROP TABLE posts; ALTER TABLE n RENAME TO posts", "INSERT INTO posts VALUES (3, 'bob')"], "NOT NULL column posts.slug";
});
