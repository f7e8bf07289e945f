#pragma once

// Items that each name the rank that they are for. Sending them is collective.

#include <utility>

#include "parallel/communicator.hpp"

namespace findgf::parallel {

/// How many of so many items a rank has, if they are dealt out in turn.
inline int dealt_to(const Communicator& comm, int count) {
  return (count + comm.size() - 1 - comm.rank()) / comm.size();
}

/// Sends each item that list(send) passes to send(rank, item), and returns those that have come. It is called
/// twice.
template <class Item, class List>
std::vector<Item> deliver(const Communicator& comm, List list, std::vector<std::size_t>* counts = nullptr) {
  std::vector<std::size_t> ends(comm.size());
  list([&](int rank, const Item&) { ++ends[rank]; });
  std::size_t total = 0;
  for (std::size_t& end : ends) total += std::exchange(end, total);
  std::vector<Item> items(total);
  list([&](int rank, const Item& item) { items[ends[rank]++] = item; });
  std::vector<std::span<const Item>> out;
  for (int rank = 0; rank < comm.size(); ++rank)
    out.emplace_back(items.data() + (rank > 0 ? ends[rank - 1] : 0), items.data() + ends[rank]);
  return comm.all_to_all<Item>(out, counts);
}

/// Has the rank that list(ask) names in ask(rank, question) work out answer(question). The answers are in the
/// questions' order.
template <class Question, class List, class Respond>
auto inquire(const Communicator& comm, List list, const Respond& answer) {
  using Answer = decltype(answer(Question{}));
  std::vector<std::size_t> counts;
  std::vector<Answer> answers;
  {
    const std::vector<Question> questions = deliver<Question>(comm, list, &counts);
    answers.reserve(questions.size());
    for (const Question& question : questions) answers.push_back(answer(question));
  }
  std::vector<std::span<const Answer>> out;
  const Answer* next = answers.data();
  for (const std::size_t count : counts) out.emplace_back(std::exchange(next, next + count), count);
  const std::vector<Answer> by_rank = comm.all_to_all<Answer>(out, &counts);
  std::size_t total = 0;
  for (std::size_t& count : counts) total += std::exchange(count, total);
  answers.clear();
  answers.reserve(total);
  list([&](int rank, const Question&) { answers.push_back(by_rank[counts[rank]++]); });
  return answers;
}

}  // namespace findgf::parallel
