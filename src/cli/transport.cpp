#include "cli/commands.hpp"
namespace findgf::cli { void transport(const parallel::Communicator&, const Arguments&) {} }
