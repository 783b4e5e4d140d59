"""From a posterior to an answer: descent, searches, evidence and regions."""
