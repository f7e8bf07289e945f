#pragma once

#include <type_traits>
#include <utility>

namespace findgf::threads {

template <class Signature>
class Call;

/// Refers to a callable that outlives it. Unlike std::function it never allocates.
template <class Result, class... Arguments>
class Call<Result(Arguments...)> {
 public:
  template <class Callable>
  requires(!std::is_same_v<Callable, Call>)
      Call(const Callable& callable)  // NOLINT(google-explicit-constructor)
      : callable_(&callable), call_([](const void* own, Arguments... arguments) -> Result {
          return (*static_cast<const Callable*>(own))(std::forward<Arguments>(arguments)...);
        }) {}

  Result operator()(Arguments... arguments) const {
    return call_(callable_, std::forward<Arguments>(arguments)...);
  }

 private:
  const void* callable_;
  Result (*call_)(const void*, Arguments...);
};

}  // namespace findgf::threads
