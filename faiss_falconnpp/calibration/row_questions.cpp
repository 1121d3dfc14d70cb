#include "faiss_falconnpp/calibration/row_questions.h"

#include "faiss_falconnpp/index/exact_copies.h"
#include "faiss_falconnpp/storage/sampling.h"
#include "faiss_falconnpp/utils/check.h"

namespace faiss_falconnpp::core {
namespace {

/// More would crowd the question's own buckets, and make its trial unlike a search.
constexpr size_t kMostLeftOut = 16;
constexpr uint64_t kMostDraws = 16;

/// Lists the row and its copies, up to one more than can be left out.
Question question_from(const Collection& collection, uint32_t row) {
    Question question;
    question.row = row;
    question.left_out = {row};
    present(collection.model)
        .copies.find(copy_tag(collection.store, row), [&](uint32_t copy) {
            if (copy != row) {
                question.left_out.push_back(copy);
            }
            return question.left_out.size() <= kMostLeftOut;
        });
    return question;
}

}  // namespace

std::vector<Question> draw_questions(const Collection& collection, size_t first,
                                     size_t count, uint64_t seed) {
    const size_t end = collection.ids.live();
    count = std::min(count, end - first);
    std::vector<Question> fair;
    std::vector<Question> crowded;
    for (uint64_t draw = 0; draw < kMostDraws && fair.size() < count; ++draw) {
        for (const size_t position : draw_sample(first, end, count, seed + draw)) {
            Question question =
                question_from(collection, collection.ids.row_at(position));
            if (question.left_out.size() <= kMostLeftOut) {
                fair.push_back(std::move(question));
            } else {
                question.left_out = {question.row};
                crowded.push_back(std::move(question));
            }
        }
    }
    std::vector<Question>& chosen =
        fair.size() >= std::min(count, Calibration::kLeastQueries) ? fair : crowded;
    chosen.resize(std::min(chosen.size(), count));
    return std::move(chosen);
}

}  // namespace faiss_falconnpp::core
