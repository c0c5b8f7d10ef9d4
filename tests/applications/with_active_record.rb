# Active Record, with a counter cache, touched times and a polymorphic association. See story.py for the arguments.
require "logger"
require "active_record"

file, story, step = ARGV.map { |argument| argument.dup.force_encoding("UTF-8") }
ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: file)
ActiveRecord::Migration.verbose = false

class Post < ActiveRecord::Base
  has_many :comments
  has_many :pictures, as: :owner
end

class Comment < ActiveRecord::Base
  belongs_to :post, counter_cache: true, touch: true
end

class Picture < ActiveRecord::Base
  belongs_to :owner, polymorphic: true
end

case [story, step]
in [_, "start"]
  ActiveRecord::Schema.define do
    create_table(:posts) { |t| t.string :title; t.integer :comments_count, default: 0; t.timestamps }
    create_table(:comments) { |t| t.references :post; t.string :body; t.timestamps }
    create_table(:pictures) { |t| t.references :owner, polymorphic: true; t.string :name }
  end
  Post.create!(title: "first").comments.create!(%w[ann bob].map { |who| { body: "old #{who}" } })
in ["comments", "judge"]
  abort "wrong count" unless Post.first.comments_count == 4 && Post.first.comments.count == 4
in ["comments", who]
  Post.first.comments.create!(body: who)
in ["deletes", "judge"]
  abort "wrong comments" unless Post.first.comments_count == 1 && Comment.pluck(:body) == %w[ann]
in ["deletes", who]
  Comment.find_by!(body: "old #{who}").destroy!
  Post.first.comments.create!(body: who) if who == "ann"
in ["pictures", "judge"]
  abort "wrong owner" unless Picture.all.map { |picture| [picture.name, picture.owner.title] }.sort == [%w[ann ann], %w[bob bob]]
in ["pictures", who]
  Post.create!(title: who).pictures.create!(name: who)
in ["rename", "judge"]
  abort "wrong headings" unless Post.pluck(:heading).sort == %w[bob first]
in ["rename", "ann"]
  ActiveRecord::Base.connection.rename_column(:posts, :title, :heading)
in ["rename", who]
  Post.create!(title: who)
end
